"""Every row of the benchmark, in its table, with its peer and its target."""

import statistics
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from . import breakdown, failover, footprint, loads, locks, replacement, scaling, transfers
from .lab import (CONTAINERS, COROSYNC, CROWDED, GALERA, NEW, ONE, ONE_WORKER, POSTGRESQL,
                  SMALL_CACHE, THREE, TWO_WORKERS, Lab)
from .loads import Measure, Options, sysbench, throughput
from .page import Cells, number, spread
from .servers import Server

PREPARED = "--protocol=prepared"
SELECT_ONLY = (PREPARED, "--select-only")
T = TypeVar("T")


@dataclass
class Target:
    bound: float
    is_upper: bool = False

    def verdict(self, values: list[float]) -> str:
        median = statistics.median(values)
        missed = median > self.bound if self.is_upper else median < self.bound
        return f"{'at most ' * self.is_upper}{self.bound:g}{', missed' * missed}"


def at_most(bound: float) -> Target:
    return Target(bound, is_upper=True)


@dataclass
class Row:
    label: str
    servers: list[str]
    measure: Callable[[Lab], Cells]  # Gives the cells after the label.


@dataclass
class Table:
    section: str
    columns: Cells
    rows: list[Row]


def repeat(lab: Lab, measure: Callable[[], T]) -> list[T]:
    return [measure() for _ in range(lab.options.pairs)]


def comparison(pairs: list[tuple[float, float]], peer: str, target: Target | None) -> Cells:
    ratios = [ours / theirs for ours, theirs in pairs]
    ours, theirs = (number(statistics.median(side)) for side in zip(*pairs))
    return [ours, peer, theirs, spread(ratios), target.verdict(ratios) if target else ""]


def against(peer: str, server: str, work: str, measure: Measure, target: float | None,
            peer_measure: Measure | None = None) -> Row:
    def pair(lab: Lab) -> tuple[float, float]:
        theirs = lab.measure_and_settle(peer, peer_measure or measure)
        return lab.measure_and_settle(server, measure), theirs

    return Row(f"{server}: {work}", [server, peer], lambda lab: comparison(
        repeat(lab, lambda: pair(lab)), peer, Target(target) if target else None))


def beside(peer: str, server: str, work: str,
           measure: Callable[[Server, Options], tuple[float, float]], target: Target | None) -> Row:
    """For a measurement that gives the peer's figure too."""
    return Row(work, [server], lambda lab: comparison(
        repeat(lab, lambda: lab.measure(server, measure)), peer, target))


def alone(server: str, work: str, measure: Measure, target: Target | None = None) -> Row:
    def cells(lab: Lab) -> Cells:
        values = repeat(lab, lambda: lab.measure(server, measure))
        return [spread(values), target.verdict(values) if target else ""]

    return Row(work, [server], cells)


def time_on(server: str) -> Row:
    def cells(lab: Lab) -> Cells:
        amounts = lab.measure_and_settle(server, breakdown.of_tpcb)
        return [*(f"{amounts[part]:,.0f}" for part in breakdown.PARTS),
                *(number(amounts[total]) for total in breakdown.TOTALS)]

    return Row(server, [server], cells)


def hit_ratios(work: str, touch_time: int) -> Row:
    """The trace is fixed, so one run is enough."""
    def cells(lab: Lab) -> Cells:
        ours = lab.measure(SMALL_CACHE, lambda server, _: replacement.hit_ratio(server, touch_time))
        return comparison([(ours, replacement.lru_hit_ratio())], "plain LRU", None)

    return Row(work, [SMALL_CACHE], cells)


def growth_of(step: str) -> Row:
    return Row(step, [],
               lambda lab: scaling.compare(lab.scratch, 100_000 * lab.options.scale, step))


COMPARISON = ["Work", "paraserv", "Against", "Theirs", "Ratio", "Target"]
FIGURE = ["Work", "Result", "Target"]

THROUGHPUT = Table("Throughput", COMPARISON, [
    against(POSTGRESQL, ONE, "`pgbench -i`, rows/s", loads.load, 1),
    against(POSTGRESQL, ONE, "scan with an aggregate, rows/s", loads.scan, 1),
    against(POSTGRESQL, ONE, "select-only, prepared, tps", throughput(*SELECT_ONLY), 1.3),
    against(POSTGRESQL, ONE, "TPC-B, prepared, tps", throughput(PREPARED), 1.5),
    against(POSTGRESQL, ONE, "TPC-B, simple, tps", throughput("--protocol=simple"), 1.5),
    against(POSTGRESQL, ONE, "`oltp_read_write`, tps", sysbench("oltp_read_write"), 1.5),
    against(POSTGRESQL, THREE, "select-only, prepared, tps", throughput(*SELECT_ONLY), None),
    against(POSTGRESQL, THREE, "TPC-B on the same branches, tps", throughput(PREPARED), 0.5),
    against(ONE, THREE, "each on its own tables, tps", loads.own_tables, 0.8),
    against(GALERA, THREE, "`oltp_point_select`, tps", sysbench("oltp_point_select"), 1.3),
    against(GALERA, THREE, "`oltp_read_write`, tps", sysbench("oltp_read_write"), 1),
    against(GALERA, THREE, "`oltp_write_only`, tps", sysbench("oltp_write_only"), 1),
    against(ONE_WORKER, TWO_WORKERS, "CPU-bound queries, tps", loads.query_mix, 1.7),
    Row(f"{CROWDED}: select-only, tps", [CROWDED], lambda lab: comparison(repeat(lab, lambda: (
        lab.measure(CROWDED, throughput(*SELECT_ONLY, clients=1000)),
        lab.measure(CROWDED, throughput(*SELECT_ONLY)))), "6 connections", Target(0.7))),
])
TIME = Table("Where the time goes", ["TPC-B on", *breakdown.PARTS, *breakdown.TOTALS],
             [time_on(ONE), time_on(THREE)])
TABLES = [
    THROUGHPUT,
    TIME,
    Table("Latency", COMPARISON, [
        beside("its median", THREE, "TPC-B on 3 instances, 99th percentile, µs",
               loads.tail_latency, at_most(10)),
        beside("a round trip of 8 KiB", THREE, "A CR block from another instance, median, µs",
               transfers.cr_block, at_most(4)),
        beside("its bare sync, write, read and messages", THREE, "A ping, median, µs",
               transfers.ping, at_most(1.5)),
        beside("a round trip", THREE, "What a remote master adds to a lock, median, µs",
               locks.remote_grant, at_most(3)),
    ]),
    Table("Footprint", FIGURE, [
        alone(ONE, "An instance's memory beyond its SGA, MiB", footprint.private_mib, at_most(64)),
        alone(THREE, "3 idle instances together, % of a core", footprint.idle_percent, at_most(1)),
        alone(NEW, "An idle connection, KiB", footprint.connection_kib, at_most(128)),
        alone(NEW, "`paraserv up` with 3 instances, s", footprint.start_seconds, at_most(2)),
    ]),
    Table("Buffer replacement", COMPARISON, [
        hit_ratios("Skewed lookups between large scans, % of hits", 3),
        hit_ratios("The same with `_db_aging_touch_time = 0`, % of hits", 0),
    ]),
    Table("Ten times the rows", scaling.COLUMNS, [growth_of(step) for step in scaling.STEPS]),
    Table("Locks", FIGURE, [
        alone(THREE, "A deadlock over 3 instances is broken, ms", locks.deadlock, at_most(500)),
        alone(THREE, "A reconfiguration after a kill, with 100,000 locks held, ms", locks.rebuild,
              at_most(500)),
    ]),
    Table("Failover", FIGURE, [
        alone(server, f"{monitor}: {fault}, ms", failover.pause_after(how))
        for server, monitor in ((THREE, "`local` monitor"), (COROSYNC, "Corosync"))
        for how, fault in (("kill", "kill"), ("pause", "freeze"), ("partition", "partition"))]),
    Table("Containers", FIGURE, [
        alone(CONTAINERS, "Until 3 accept SQL, s", failover.containers_start),
        alone(CONTAINERS, "Their memory with the fencing service, MiB", failover.containers_memory),
    ]),
]
