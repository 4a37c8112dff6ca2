"""Where the time of a TPC-B transaction goes, by the wait events of pgbench's sessions."""

import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from . import loads
from .loads import Options
from .servers import Failure, Server, Usage, session

WARM_UP_SECONDS = 0.7
PARTS = ["running", "client and network", "commit", "row locks", "other instances", "other waits"]
TOTALS = ["latency", "processor time", "context switches", "redo writes", "pings"]
# The wait classes of each part. What no wait accounts for is running.
PART_OF_CLASS = {"Idle": "client and network", "Network": "client and network", "Commit": "commit",
                 "Application": "row locks", "Cluster": "other instances"}


@dataclass
class Sample:
    time: float
    usage: Usage
    waited: Counter[str]  # Microseconds, by part.
    statistics: dict[str, int]


def part_of(event: str, wait_class: str) -> str:
    # The session that leads a group commit waits for the write itself.
    if event == "log file parallel write":
        return "commit"
    return PART_OF_CLASS.get(wait_class, "other waits")


def sample(server: Server, cursor: Any) -> Sample:
    cursor.execute("select inst_id, sid from gv$session where program = 'pgbench'")
    clients = set(cursor.fetchall())
    if len(clients) != loads.CLIENTS:
        raise Failure(f"{len(clients)} sessions of pgbench were running at a sample")
    usage = server.usage()
    cursor.execute("select name, sum(value) from gv$sysstat group by name")
    statistics = {name: int(total) for name, total in cursor.fetchall()}
    now = time.monotonic()
    cursor.execute("select inst_id, sid, event, wait_class, time_waited_micro"
                   " from gv$session_event")
    waited: Counter[str] = Counter()
    for instance, sid, event, wait_class, microseconds in cursor.fetchall():
        if (instance, sid) in clients:
            waited[part_of(event, wait_class)] += microseconds
    return Sample(now, usage, waited, statistics)


def of_tpcb(server: Server, options: Options) -> dict[str, float]:
    """Returns each of PARTS and TOTALS for one transaction. Times are in microseconds."""
    loads.need_pgbench_tables(server, options)
    count = len(server.ports)
    with session(server, 1) as cursor, ThreadPoolExecutor(count) as pool:
        runs = [pool.submit(loads.pgbench, address, loads.CLIENTS // count, options.seconds + 2,
                            "--protocol=prepared") for address in server.addresses]
        time.sleep(WARM_UP_SECONDS)
        first = sample(server, cursor)
        time.sleep(options.seconds)
        last = sample(server, cursor)
        for pgbench in runs:
            pgbench.result()

    def counted(statistic: str) -> int:
        return last.statistics[statistic] - first.statistics[statistic]

    sums: dict[str, float] = {part: last.waited[part] - first.waited[part] for part in PARTS}
    latency = 1e6 * loads.CLIENTS * (last.time - first.time)
    sums["running"] = max(latency - sum(sums.values()), 0)
    sums.update(zip(TOTALS, [
        latency, 1e6 * (last.usage.seconds - first.usage.seconds),
        last.usage.switches - first.usage.switches, counted("redo writes"),
        counted("global cache pings")]))
    return {name: amount / counted("user commits") for name, amount in sums.items()}
