"""Runs clang-tidy on those of the named files that have not passed it as they are now.

A pass is remembered in build/tidy/, under a digest of all that could change the verdict: the file,
every header that it includes, its compiler flags, the configuration and clang-tidy's version.
The build must be up to date, because ninja's record of it says what includes what.
"""

import hashlib
import json
import os
import re
import subprocess
import sys
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

BUILD = Path("build")
PASSES = BUILD / "tidy"
TIDY = ["clang-tidy", "-p", str(BUILD), "--quiet"]


def output_of(*command: str) -> str:
    return subprocess.check_output(command, text=True)


@cache
def digest_of(path: str) -> str:
    return hashlib.sha256((BUILD / path).read_bytes()).hexdigest()


def inputs_by_source() -> dict[Path, list[str]]:
    """For each source file, the commands that compile it and the digests of what they read."""
    read_for = {}
    for record in output_of("ninja", "-C", str(BUILD), "-t", "deps").split("\n\n"):
        heading, *paths = record.split("\n")
        read_for[heading.partition(": #deps")[0]] = [path.strip() for path in paths]
    inputs: dict[Path, list[str]] = defaultdict(list)
    for entry in json.loads((BUILD / "compile_commands.json").read_text()):
        if paths := read_for.get(entry["output"], []):
            inputs[(BUILD / entry["file"]).resolve()] += [entry["command"], *map(digest_of, paths)]
    return inputs


def main(sources: list[str]) -> int:
    tool = [*TIDY, output_of("clang-tidy", "--version"), output_of("clang-tidy", "--dump-config")]
    inputs = inputs_by_source()
    PASSES.mkdir(exist_ok=True)

    def passes(source: str) -> bool:
        known = inputs.get(Path(source).resolve(), [])
        digest = hashlib.sha256(json.dumps([tool, known]).encode()).hexdigest()
        record = PASSES / source.replace("/", "-")
        if known and record.exists() and record.read_text() == digest:
            return True
        done = subprocess.run([*TIDY, source], text=True, errors="replace", capture_output=True)
        complaints = re.sub(r"(?m)^\d+ warnings? generated\.\n", "", done.stderr)
        print(done.stdout + complaints, end="", flush=True)
        if done.returncode == 0:
            record.write_text(digest)
        return done.returncode == 0

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        return 0 if all(list(pool.map(passes, sources))) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
