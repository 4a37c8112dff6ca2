"""What paraserv costs besides its work: the time to start, and processor time and memory."""

import re
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from . import loads, servers
from .loads import Options
from .servers import Server, session

IDLE_CONNECTIONS = 500
SETTLING_SECONDS = 1


@contextmanager
def nothing_yet(folder: Path) -> Iterator[Server]:
    """For measurements that each start a new cluster."""
    yield Server("paraserv", folder, "paraserv", servers.free_ports(3))


def memory_kib(server: Server, *fields: str) -> int:
    """Of instance 1. The SGA is RssShmem."""
    status = Path(f"/proc/{server.pids()[0]}/status").read_text()
    return sum(int(kib) for name, kib in re.findall(r"(\w+):\s+(\d+) kB", status) if name in fields)


def start_seconds(place: Server, options: Options) -> float:
    """Three instances with the default parameters, on a new image."""
    with servers.stopped_afterwards(place):
        started = time.monotonic()
        place.command("up", "--nodes", 3, "--port", place.ports[0])
        return time.monotonic() - started


def idle_percent(server: Server, options: Options) -> float:
    """Of one core, for all instances together."""
    time.sleep(SETTLING_SECONDS)
    before, started = server.usage(), time.monotonic()
    time.sleep(options.seconds)
    taken = time.monotonic() - started
    return 100 * (server.usage().seconds - before.seconds) / taken


def private_mib(server: Server, options: Options) -> float:
    """With the program and its libraries, after TPC-B and whatever else the server has run."""
    loads.need_pgbench_tables(server, options)
    loads.pgbench(server.addresses[0], loads.CLIENTS, 1)
    return memory_kib(server, "RssAnon", "RssFile", "VmPTE") / 1024


def connection_kib(place: Server, options: Options) -> float:
    """Each has run a query. Its part of the SGA counts too."""
    fields = ("RssAnon", "RssShmem", "VmPTE")
    settings = [*options.settings, f"sessions={IDLE_CONNECTIONS + 10}"]
    with servers.paraserv(place.folder, 1, settings) as server, ExitStack() as connections:
        server.sql("create table one_row (id int primary key)", "insert into one_row values (1)")
        before = memory_kib(server, *fields)
        for _ in range(IDLE_CONNECTIONS):
            connections.enter_context(session(server, 1)).execute("select * from one_row")
        after = memory_kib(server, *fields)
    return (after - before) / IDLE_CONNECTIONS
