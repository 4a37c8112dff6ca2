"""Measurements of evictions, and of a cluster in containers."""

import os
import re
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

from .loads import (CLIENTS, Measure, Options, log_options, logged_transactions,
                    need_pgbench_tables, pgbench)
from .servers import PARASERV, ROOT, Failure, Server, free_ports, run

LOAD_BEFORE_FAULT = 2
NAME = f"paraserv-bench-{os.getpid()}"


def pause_after(how: str) -> Measure:
    """Gives, in milliseconds, a survivor's longest transaction that spans or follows the fault."""
    def measure(server: Server, options: Options) -> float:
        need_pgbench_tables(server, options)
        # pgbench finishes the transactions that it has begun, so the pause may outlast this.
        seconds = LOAD_BEFORE_FAULT + 2
        with ThreadPoolExecutor(3) as pool:
            *survivors, victim = [
                pool.submit(pgbench, address, CLIENTS // 3, seconds, "--protocol=prepared",
                            *(log_options(server) if number < 3 else []))
                for number, address in enumerate(server.addresses, 1)]
            time.sleep(LOAD_BEFORE_FAULT)
            struck = time.time()
            server.command("evict", 3, "--how", how)
            for survivor in survivors:
                survivor.result()
            if victim.exception() is None:
                raise Failure("the clients of instance 3 outlived it")
        server.command("start", 3)
        return 1000 * max(each.taken for each in logged_transactions(server) if each.ended > struck)

    return measure


def containers_command(*arguments: object) -> str:
    return run("env", f"PARASERV_NAME={NAME}", f"PARASERV_IMAGE={NAME}",
               ROOT / "scripts" / "containers", *arguments)


@contextmanager
def containers(folder: Path) -> Iterator[Server]:
    """Builds the image; each measurement makes its own cluster."""
    containers_command("build", "--base=mmdebstrap", f"--binary={PARASERV}")
    try:
        yield Server("containers", folder, "paraserv", free_ports(3))
    finally:
        run("docker", "image", "rm", NAME)


@contextmanager
def new_containers(server: Server) -> Iterator[None]:
    try:
        containers_command("up", "--port", server.ports[0])
        yield
    finally:
        containers_command("down", "--abort", "--volumes")


def containers_start(server: Server, options: Options) -> float:
    started = time.monotonic()
    with new_containers(server):
        containers_command("sql", "--instance", 3, "-c", "select 1")
        return time.monotonic() - started


def containers_memory(server: Server, options: Options) -> float:
    """The nodes and their fencing service, just after a start."""
    with new_containers(server):
        names = run("docker", "ps", f"--filter=name={NAME}-", "--format={{.Names}}").split()
        usage = run("docker", "stats", "--no-stream", "--format={{.MemUsage}}", *names)
    units = {"K": 1 / 1024, "M": 1, "G": 1024}
    amounts = re.findall(r"^([\d.]+)([KMG])iB", usage, re.MULTILINE)
    if len(amounts) != len(names):
        raise Failure(f"could not read the containers' memory from:\n{usage}")
    return sum(float(amount) * units[unit] for amount, unit in amounts)
