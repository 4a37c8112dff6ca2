"""Whether ten times the rows take ten times as long, in the same memory.

Each size has an instance of its own. Its cache is smaller than the smaller table, so that both
sizes work from the disk, and memory does not grow only because the cache fills.
"""

import os
import time
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from . import servers
from .page import Cells, number
from .servers import Failure, Server

FACTOR = 10
COLUMNS = ["Work", "Seconds", "Ratio", "Processor seconds", "Ratio", "Peak MiB"]
CACHE_BLOCKS = 4096
# `other` takes each value of `id` once, in an order that looks random.
STEPS = {
    "load": "insert into scaled select n, n * 2654435761 % {rows}, md5(n::text)"
            " from generate_series(0::bigint, {rows} - 1) n",
    "index, in order": "create unique index on scaled (id)",
    "index, shuffled": "create index on scaled (word)",
    "sort": "select count(word) from (select * from scaled order by other) s",
    "group": "select count(*) from (select other, max(word) from scaled group by other) s",
    "join": "select count(b.word) from scaled a join scaled b on a.id + 0 = b.other",
}


@dataclass
class Cost:
    wall: float
    cpu: float
    peak_mib: float


def cpu_seconds(process: Path) -> float:
    fields = (process / "stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def peak_mib(process: Path) -> float:
    return int((process / "status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def run_step(server: Server, process: Path, sql: str, rows: int) -> Cost:
    (process / "clear_refs").write_text("5")  # Starts the peak anew.
    cpu, started = cpu_seconds(process), time.monotonic()
    answer = server.sql(sql.format(rows=rows)).strip()
    if answer not in ("CREATE INDEX", f"INSERT 0 {rows}", str(rows)):
        raise Failure(f"{sql} gave {answer}")
    return Cost(time.monotonic() - started, cpu_seconds(process) - cpu, peak_mib(process))


@cache
def costs(scratch: Path, rows: int) -> dict[str, Cost]:
    """Of every step, since each works on what the earlier ones made."""
    with servers.paraserv(scratch / f"scaling-{rows}", 1,
                          [f"db_block_buffers={CACHE_BLOCKS}"]) as server:
        [pid] = server.pids()
        server.sql("create table scaled (id bigint, other bigint, word text)")
        return {name: run_step(server, Path(f"/proc/{pid}"), sql, rows)
                for name, sql in STEPS.items()}


def compare(scratch: Path, rows: int, step: str) -> Cells:
    small, large = costs(scratch, rows)[step], costs(scratch, FACTOR * rows)[step]

    def both(first: float, second: float) -> Cells:
        return [f"{number(first)} and {number(second)}", number(second / max(first, 0.01))]

    return [*both(small.wall, large.wall), *both(small.cpu, large.cpu),
            f"{small.peak_mib:.0f} and {large.peak_mib:.0f}"]
