# shellcheck shell=bash
# Completion for bash. It reads the commands and options from --help, so it has no list to keep up.

_paraserv() {
	local program=$1 word=$2 previous=$3 choices
	if [[ $previous == --dir ]]; then
		compopt -o dirnames
		return
	elif ((COMP_CWORD == 1)); then
		choices="--help --version $("$program" --help | awk '/^  [a-z]/ { print $1 }')"
	else
		choices=$("$program" "${COMP_WORDS[1]}" --help 2>/dev/null | awk -v previous="$previous" '
			/^  --/ { options = options " " $1 }
			$1 == previous && gsub(/\|/, " ", $2) { values = $2 }
			END { print values ? values : options }')
	fi
	mapfile -t COMPREPLY < <(compgen -W "$choices" -- "$word")
}

complete -F _paraserv paraserv
