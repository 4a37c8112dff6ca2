"""Builds, lints and tests paraserv. The last line of output is `N passed, N failed`.

Jobs run side by side in three lanes. Builds and linters take only the CPU that tests leave idle.
Tests that sit out short time-outs go one at a time, and all other tests two at a time.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Callable
from xml.etree import ElementTree

FOLDERS = {"release": "build", "address": "build/address", "thread": "build/thread"}
QUICK_LINTS = ["format", "layering", "globals", "shell", "python"]
STAGES = ["lint", *FOLDERS]
# These mostly wait. Side by side, the disk writes of an image's build could delay a heartbeat.
TIMED_TESTS = [f"tests/cluster/test_{name}.py" for name in ("corosync", "eviction", "containers")]
OTHER_TESTS = ["tests/cluster", *(f"--ignore={path}" for path in TIMED_TESTS)]
WHEN_IDLE = ["nice", "-n", "19"]


@dataclass
class Job:
    """One line of the report: what it printed, and how its tests came out."""
    name: str
    output: str = ""
    seconds: float = 0
    passed: int = 0
    skipped: int = 0
    failures: list[str] = field(default_factory=list)

    def run(self, command: list[str], environment: dict[str, str] | None = None) -> bool:
        started = time.monotonic()
        # A file, because a process that a failed test left behind would keep a pipe open.
        with tempfile.TemporaryFile("w+", errors="replace") as output:
            done = subprocess.run(command, env=os.environ | (environment or {}), stdout=output,
                                  stderr=output, stdin=subprocess.DEVNULL)
            output.seek(0)
            self.output += output.read()
        self.seconds += time.monotonic() - started
        return done.returncode == 0

    def fail(self, what: str = "") -> None:
        self.failures.append(f"{self.name}: {what}" if what else self.name)


# Runs tests of a flavour in an environment, counts them in the job, and says whether all went well.
Suite = Callable[[Job, str, dict[str, str]], bool]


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


def unit_tests(job: Job, flavour: str, environment: dict[str, str]) -> bool:
    log = Path(FOLDERS[flavour], "meson-logs", "testlog.json")
    log.unlink(missing_ok=True)
    command = ["meson", "test", "-C", FOLDERS[flavour], "--no-rebuild", "--print-errorlogs"]
    succeeded = job.run([*launcher(flavour), *command, "--quiet"], environment)
    for line in log.read_text().splitlines() if log.exists() else []:
        program = json.loads(line)
        cases = len(re.findall(r"^\[ +OK \]", program["stdout"], re.MULTILINE))
        if program["result"] == "OK":
            job.passed += max(cases, 1)
        elif program["result"] == "SKIP":
            job.skipped += 1
        else:
            job.passed += cases
            job.fail(program["name"])
    return succeeded


def cluster_tests(kind: str, paths: list[str], job: Job, flavour: str,
                  environment: dict[str, str]) -> bool:
    report = Path(FOLDERS[flavour], f"{kind}-tests.xml")
    report.unlink(missing_ok=True)
    program = {
        "PARASERV": str(Path(FOLDERS[flavour], "paraserv").resolve()),
        "PARASERV_FLAVOUR": flavour,
    }
    command = [sys.executable, "-m", "pytest", "-q", "-rsf", "-p", "no:cacheprovider",
               f"--junitxml={report}", *paths]
    succeeded = job.run([*launcher(flavour), *command], environment | program)
    for case in ElementTree.parse(report).iter("testcase") if report.exists() else iter([]):
        outcomes = {child.tag for child in case}
        if outcomes & {"failure", "error"}:
            job.fail(f"{case.get('classname')}.{case.get('name')}")
        elif "skipped" in outcomes:
            job.skipped += 1
        else:
            job.passed += 1
    return succeeded


def build(flavour: str) -> Job:
    job = Job(f"{flavour}: build")
    if not job.run([*WHEN_IDLE, "scripts/build", "--flavour", flavour, "all"]):
        job.fail()
    return job


def lint(check: str) -> Job:
    job = Job(f"lint: {check}")
    if job.run([*WHEN_IDLE, "scripts/lint", check]):
        job.passed += 1
    else:
        job.fail()
    return job


def test(flavour: str, built: Future[Job], kind: str, suite: Suite) -> Job:
    job = Job(f"{flavour}: {kind} tests")
    if built.result().failures:
        job.output = "Not run, because the build failed.\n"
        return job
    with tempfile.TemporaryDirectory(prefix="paraserv-reports-") as reports:
        if not suite(job, flavour, sanitizer_options(Path(reports))) and not job.failures:
            job.fail()
        for report in sorted(Path(reports).iterdir()):
            job.output += report.read_text(errors="replace")
            job.fail(f"sanitizer {report.name}")
    return job


def run_jobs(flavours: list[str], checks: list[str]) -> list[Job]:
    """Prints each job's output when it ends."""
    started = time.monotonic()
    lanes = idle, timed, others = [ThreadPoolExecutor(width) for width in (1, 1, 2)]
    suites: list[tuple[ThreadPoolExecutor, str, Suite]] = [
        (timed, "failover", partial(cluster_tests, "failover", TIMED_TESTS)),
        (others, "cluster", partial(cluster_tests, "cluster", OTHER_TESTS)),
        (others, "unit", unit_tests),
    ]
    builds = {flavour: idle.submit(build, flavour) for flavour in flavours}
    futures = [*builds.values(), *(idle.submit(lint, check) for check in checks)]
    futures += [lane.submit(test, flavour, built, kind, suite)
                for flavour, built in builds.items() for lane, kind, suite in suites]
    print(f"== {len(futures)} jobs; each reports when it ends", flush=True)
    try:
        for future in as_completed(futures):
            job = future.result()
            print(f"== [{time.monotonic() - started:4.0f} s] {job.name} took {job.seconds:.0f} s")
            print(job.output, end="", flush=True)
    finally:
        for lane in lanes:
            lane.shutdown(wait=False, cancel_futures=True)
    return [future.result() for future in futures]


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/test", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="no clang-tidy and no sanitizers")
    parser.add_argument("--only", choices=STAGES, action="append", help="this stage; repeatable")
    arguments = parser.parse_args()

    stages = arguments.only or (["lint", "release"] if arguments.quick else STAGES)
    checks = QUICK_LINTS if arguments.quick else [*QUICK_LINTS, "tidy"]
    jobs = run_jobs([flavour for flavour in FOLDERS if flavour in stages],
                    checks if "lint" in stages else [])
    failures = [failure for job in jobs for failure in job.failures]
    print(f"== done; {sum(job.skipped for job in jobs)} skipped")
    for failure in failures:
        print(f"FAILED {failure}")
    print(f"{sum(job.passed for job in jobs)} passed, {len(failures)} failed")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
