"""Whether ten times the rows take ten times as long, in the same memory.

    cd scripts && python3 -m benchmark.scaling [--rows 1000000] [--dir /var/tmp]

Each size has an instance of its own. Its cache is smaller than the smaller table, so that both
sizes work from the disk, and memory does not grow only because the cache fills.
"""

import argparse
import json
import os
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from . import servers
from .servers import Failure, Server

FACTOR = 10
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


def measure(parent: Path, rows: int) -> dict[str, Cost]:
    with tempfile.TemporaryDirectory(prefix="paraserv-scaling-", dir=parent) as folder, \
            servers.paraserv(Path(folder) / "cluster", 1,
                             [f"db_block_buffers={CACHE_BLOCKS}"]) as server:
        [instance] = json.loads(server.command("status", "--json"))["instances"]
        server.sql("create table scaled (id bigint, other bigint, word text)")
        return {name: run_step(server, Path(f"/proc/{instance['pid']}"), sql, rows)
                for name, sql in STEPS.items()}


def report(parent: Path, rows: int) -> str:
    small, large = measure(parent, rows), measure(parent, FACTOR * rows)
    lines = [f"| {rows:,} and {FACTOR * rows:,} rows | Seconds | Ratio | CPU seconds | Ratio "
             "| Peak MiB |", "| --- " * 6 + "|"]
    for name in STEPS:
        a, b = small[name], large[name]
        lines.append(f"| {name} | {a.wall:.2f}, {b.wall:.1f} | {b.wall / a.wall:.1f} "
                     f"| {a.cpu:.2f}, {b.cpu:.1f} | {b.cpu / max(a.cpu, 0.01):.1f} "
                     f"| {a.peak_mib:.0f}, {b.peak_mib:.0f} |")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__,
                                     formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000, help="the smaller size")
    parser.add_argument("--dir", type=Path, default=Path("/var/tmp"), help="where the image goes")
    arguments = parser.parse_args()
    print(report(arguments.dir, arguments.rows))


if __name__ == "__main__":
    main()
