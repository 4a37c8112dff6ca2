# shellcheck shell=bash
# Completion for bash. It reads the commands and options from --help, so it has no list to keep up.

_paraserv() {
	local program=$1 word=$2 previous=$3 choices
	case $previous in
	--dir | --to | --from | --keep | --archive)
		compopt -o filenames 2>/dev/null
		mapfile -t COMPREPLY < <(compgen -d -- "$word")
		return
		;;
	esac
	if ((COMP_CWORD == 1)); then
		choices="--help --version $("$program" --help | awk '/^  [a-z]/ { print $1 }')"
	else
		# After an option come its choices, or nothing if its value is the user's own.
		choices=$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null | awk -v previous="$previous" '
			/^  --/ { options = options " " $1 }
			$1 == previous && $2 ~ /^[A-Z]/ { values = " " }
			$1 == previous && gsub(/\|/, " ", $2) { values = $2 }
			END { print values ? values : options }')
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -F _paraserv paraserv
