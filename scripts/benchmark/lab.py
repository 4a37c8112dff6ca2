"""The servers of one benchmark run, by name. Each is started and loaded once."""

from collections.abc import Callable, Collection
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import TypeVar

from . import failover, footprint, replacement, servers
from .loads import Options
from .servers import Server

ONE, THREE, POSTGRESQL, GALERA = "1 instance", "3 instances", "PostgreSQL", "Galera"
ONE_WORKER, TWO_WORKERS, CROWDED = "1 worker", "2 workers", "1,000 connections"
COROSYNC, CONTAINERS, NEW = "3 on Corosync", "3 containers", "a new cluster"
SMALL_CACHE = "a small cache"
# The instances and parameters of each of our servers.
OURS: dict[str, tuple[int, list[str]]] = {
    ONE: (1, []), THREE: (3, []), ONE_WORKER: (1, ["workers=1"]),
    TWO_WORKERS: (1, ["workers=2"]), CROWDED: (1, ["sessions=1100"]),
    SMALL_CACHE: (1, list(replacement.SETTINGS))}
T = TypeVar("T")


class Lab:
    def __init__(self, scratch: Path, options: Options) -> None:
        self.scratch = scratch
        self.options = options
        self.running: dict[str, tuple[Server, ExitStack]] = {}
        self.starts = 0

    def starter(self, name: str) -> AbstractContextManager[Server]:
        self.starts += 1
        folder = self.scratch / str(self.starts)
        if name in OURS:
            nodes, settings = OURS[name]
            return servers.paraserv(folder, nodes, [*self.options.settings, *settings])
        if name == COROSYNC:
            return servers.paraserv(folder, 3, self.options.settings, "corosync")
        return {CONTAINERS: failover.containers, NEW: footprint.nothing_yet,
                GALERA: servers.galera, POSTGRESQL: servers.postgresql}[name](folder)

    def measure(self, name: str, measure: Callable[[Server, Options], T]) -> T:
        if name not in self.running:
            stack = ExitStack()
            self.running[name] = stack.enter_context(self.starter(name)), stack
        return measure(self.running[name][0], self.options)

    def measure_and_settle(self, name: str, measure: Callable[[Server, Options], T]) -> T:
        """Then the server's background writes do not fall into another's run."""
        result = self.measure(name, measure)
        self.running[name][0].checkpoint()
        return result

    def stop_all_but(self, needed: Collection[str]) -> None:
        with ExitStack() as unneeded:
            for name in list(self.running):
                if name not in needed:
                    unneeded.enter_context(self.running.pop(name)[1])
