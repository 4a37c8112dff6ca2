"""What is installed beside the executable, and how that is hardened."""

import subprocess

import pytest

from faults import SANITIZED
from harness import PARASERV, PATIENCE, ROOT

PACKAGING = ROOT / "packaging"
COMPLETE = """
source "$1"; shift
COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
_paraserv "$1" "${COMP_WORDS[-1]}" "${COMP_WORDS[-2]}"
echo "${COMPREPLY[*]}"
"""


def output(*words, **options):
    return subprocess.run(words, text=True, capture_output=True, check=True, timeout=PATIENCE,
                          **options).stdout


@pytest.mark.parametrize("typed, offered", [
    ("st", "start stop status"),
    ("restore --u", "--until-scn"),
    ("evict 2 --how p", "pause partition"),
    ("down --abort --d", "--dir"),
    ("up --nodes ", ""),
    ("backup --to mon", "monday"),
])
def test_completion(tmp_path, typed, offered):
    (tmp_path / "monday").mkdir()
    assert output("bash", "-c", COMPLETE, "bash", PACKAGING / "paraserv.bash", PARASERV,
                  *typed.split(" "), cwd=tmp_path).strip() == offered


@pytest.mark.skipif(SANITIZED, reason="a sanitizer replaces the fortified calls")
def test_the_executable_is_hardened():
    elf = output("readelf", "--wide", "--program-headers", "--dynamic", "--dyn-syms", PARASERV)
    for sign in (" PIE", "GNU_RELRO", "BIND_NOW", "__stack_chk_fail", "printf_chk"):
        assert sign in elf
    [stack] = [line.split() for line in elf.splitlines() if "GNU_STACK" in line]
    assert stack[-2] == "RW"
