"""Builds, lints and tests paraserv. The last line of output is `N passed, N failed`."""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

FOLDERS = {"release": "build", "address": "build/address", "thread": "build/thread"}
QUICK_LINTS = ["format", "layering", "globals", "shell", "python"]
STAGES = ["lint", *FOLDERS]


@dataclass
class Tally:
    passed: int = 0
    skipped: int = 0
    failures: list[str] = field(default_factory=list)
    started: float = field(default_factory=time.monotonic)

    def announce(self, step: str) -> None:
        print(f"== [{time.monotonic() - self.started:4.0f} s] {step}", flush=True)

    def record(self, name: str, passed: bool) -> None:
        if passed:
            self.passed += 1
        else:
            self.failures.append(name)


def run(command: list[str], environment: dict[str, str] | None = None) -> bool:
    return subprocess.run(command, env={**os.environ, **(environment or {})}).returncode == 0


def launcher(flavour: str) -> list[str]:
    """GCC 12's sanitizers cannot start under the widest address randomisation of newer kernels."""
    fixed_addresses = ["setarch", "--addr-no-randomize"]
    allowed = subprocess.run([*fixed_addresses, "true"], capture_output=True).returncode == 0
    return fixed_addresses if allowed and flavour != "release" else []


def sanitizer_options(reports: Path) -> dict[str, str]:
    """Reports go to files, so that one from an instance in the background fails the run too."""
    log = f"log_path={reports}/report"
    return {
        "ASAN_OPTIONS": f"{log}:allocator_may_return_null=1",
        "UBSAN_OPTIONS": f"{log}:print_stacktrace=1",
        "TSAN_OPTIONS": f"{log}:halt_on_error=1:atexit_sleep_ms=0:allocator_may_return_null=1",
    }


def run_unit_tests(tally: Tally, flavour: str, environment: dict[str, str]) -> None:
    log = Path(FOLDERS[flavour], "meson-logs", "testlog.json")
    log.unlink(missing_ok=True)
    command = ["meson", "test", "-C", FOLDERS[flavour], "--no-rebuild", "--print-errorlogs"]
    succeeded = run([*launcher(flavour), *command, "--quiet"], environment)
    failures_before = len(tally.failures)
    for line in log.read_text().splitlines() if log.exists() else []:
        program = json.loads(line)
        cases = len(re.findall(r"^\[ +OK \]", program["stdout"], re.MULTILINE))
        if program["result"] == "OK":
            tally.passed += max(cases, 1)
        elif program["result"] == "SKIP":
            tally.skipped += 1
        else:
            tally.passed += cases
            tally.failures.append(f"{flavour}: {program['name']}")
    if not succeeded and len(tally.failures) == failures_before:
        tally.failures.append(f"{flavour}: meson test")


def run_cluster_tests(tally: Tally, flavour: str, environment: dict[str, str]) -> None:
    report = Path(FOLDERS[flavour], "cluster-tests.xml")
    report.unlink(missing_ok=True)
    program = {
        "PARASERV": str(Path(FOLDERS[flavour], "paraserv").resolve()),
        "PARASERV_FLAVOUR": flavour,
    }
    command = [sys.executable, "-m", "pytest", "-q", "-rsf", f"--junitxml={report}"]
    succeeded = run([*launcher(flavour), *command, "tests/cluster"], environment | program)
    failures_before = len(tally.failures)
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else iter([]):
        outcomes = {child.tag for child in case}
        if "skipped" in outcomes:
            tally.skipped += 1
        else:
            name = f"{flavour}: {case.get('classname')}.{case.get('name')}"
            tally.record(name, not outcomes & {"failure", "error"})
    if not succeeded and len(tally.failures) == failures_before:
        tally.failures.append(f"{flavour}: pytest")


def test_flavour(tally: Tally, flavour: str) -> None:
    tally.announce(f"{flavour}: build")
    if not run(["scripts/build", "--flavour", flavour, "all"]):
        tally.failures.append(f"{flavour}: build")
        return
    with tempfile.TemporaryDirectory(prefix="paraserv-reports-") as reports:
        environment = sanitizer_options(Path(reports))
        tally.announce(f"{flavour}: unit tests")
        run_unit_tests(tally, flavour, environment)
        tally.announce(f"{flavour}: cluster tests")
        run_cluster_tests(tally, flavour, environment)
        for report in sorted(Path(reports).iterdir()):
            print(report.read_text(errors="replace"), flush=True)
            tally.failures.append(f"{flavour}: sanitizer {report.name}")


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/test", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="no clang-tidy and no sanitizers")
    parser.add_argument("--only", choices=STAGES, action="append", help="this stage; repeatable")
    arguments = parser.parse_args()

    tally = Tally()
    for stage in arguments.only or (["lint", "release"] if arguments.quick else STAGES):
        if stage != "lint":
            test_flavour(tally, stage)
            continue
        for check in QUICK_LINTS if arguments.quick else [*QUICK_LINTS, "tidy"]:
            tally.announce(f"lint: {check}")
            tally.record(f"lint: {check}", run(["scripts/lint", check]))

    tally.announce(f"done; {tally.skipped} skipped")
    for failure in tally.failures:
        print(f"FAILED {failure}")
    print(f"{tally.passed} passed, {len(tally.failures)} failed")
    return 1 if tally.failures else 0


if __name__ == "__main__":
    sys.exit(main())
