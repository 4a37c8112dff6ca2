"""Measurements of the lock manager, through dbms_lock on three instances."""

import statistics
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .loads import Options, log_options, logged_transactions, pgbench, script
from .servers import Failure, Server, session, value
from .transfers import bare

HELD_LOCKS = 100_000


def deadlock(server: Server, options: Options) -> float:
    """Returns the milliseconds from the request that closes a cycle until a victim is told."""
    def take_next(number: int, cursor: Any) -> float | None:
        status = value(cursor, f"select dbms_lock.request({(number + 1) % 3})")
        ended = time.monotonic()
        cursor.execute("select dbms_lock.release(n) from generate_series(0, 2) n")
        return ended if status == 2 else None

    with session(server, 1) as first, session(server, 2) as second, session(server, 3) as third:
        cursors = [first, second, third]
        for number, cursor in enumerate(cursors):
            value(cursor, f"select dbms_lock.request({number})")
        with ThreadPoolExecutor(3) as pool:
            started = time.monotonic()
            victims = [ended for ended in pool.map(take_next, range(3), cursors) if ended]
    if len(victims) != 1:
        raise Failure(f"a deadlock had {len(victims)} victims")
    return 1000 * (victims[0] - started)


def median_latencies(server: Server, queries: list[str]) -> list[float]:
    """One run mixes the queries. Two runs would also differ in which threads share a core."""
    scripts = [script(server, f"latency{number}", f"{query};\n")
               for number, query in enumerate(queries)]
    pgbench(server.addresses[0], 1, 2, "--protocol=prepared", *log_options(server), *scripts)
    logged = logged_transactions(server)
    return [statistics.median(each.taken for each in logged if each.script == number)
            for number in range(len(queries))]


def remote_grant(server: Server, options: Options) -> tuple[float, float]:
    """Returns the microseconds that a remote master adds to a lock and its release."""
    with session(server, 1) as cursor:
        cursor.execute("select dbms_lock.request(n) from generate_series(100, 199) n")
        names = [value(cursor, "select min(resource_name) from v$dlm_ress"
                       f" where resource_name like 'UL:%' and master_node = {master}")
                 for master in (1, 2)]
        cursor.execute("select dbms_lock.release(n) from generate_series(100, 199) n")
    local, remote = median_latencies(server, [
        f"select dbms_lock.request({lock}), dbms_lock.release({lock})"
        for lock in (name.split(":")[1] for name in names)])
    return 1e6 * (remote - local), bare(server)["message_round_trip"]


def rebuild(server: Server, options: Options) -> float:
    """Returns the milliseconds of the whole reconfiguration after a kill."""
    with session(server, 1) as cursor:
        each_lock = f"from generate_series(1, {HELD_LOCKS}) n"
        if value(cursor, f"select sum(dbms_lock.request(n)) {each_lock}") != 0:
            raise Failure("not all locks were granted")
        server.command("evict", 3, "--how", "kill")
        taken = value(cursor, "select total_ms from v$reconfiguration order by incarnation desc")
        cursor.execute(f"select dbms_lock.release(n) {each_lock}")
    server.command("start", 3)
    return float(taken)
