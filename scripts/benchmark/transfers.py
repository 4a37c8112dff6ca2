"""How long a block takes from one instance to another, beside what the machine alone takes.

Ours is the time that the session waits for the block, by its own wait events.
"""

import statistics
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .loads import Options, is_first_use
from .servers import Failure, Server, run, session, value

SAMPLES = 300


def bare(server: Server) -> dict[str, float]:
    """Runs probe.c, and returns its medians in microseconds."""
    probe = server.folder.parent / "probe"
    if not probe.exists():
        run("cc", "-O2", "-o", probe, Path(__file__).with_name("probe.c"))
    lines = run(probe, server.folder.parent / "probe.data").splitlines()
    return {name: float(median) for name, median in map(str.split, lines)}


@contextmanager
def two_sessions(server: Server) -> Iterator[tuple[Any, Any]]:
    """On instances 1 and 2, which share a table of two rows in one block."""
    if is_first_use(server, "transfers"):
        server.sql("create table one_block (id int primary key, changes int)",
                   "insert into one_block values (1, 0), (2, 0)")
    with session(server, 1) as first, session(server, 2) as second:
        yield first, second


def waited(cursor: Any) -> int:
    return int(value(cursor, "select coalesce(sum(time_waited_micro), 0) from v$session_event"
                     " where sid = (select min(sid) from v$mystat)"
                     " and wait_class in ('Cluster', 'User I/O')"))


def total(server: Server, statistic: str) -> int:
    return int(server.sql(f"select sum(value) from gv$sysstat where name = '{statistic}'"))


def median_wait(server: Server, cursor: Any, transfer: Callable[[], None], statistic: str) -> float:
    """Of the cursor's session in `transfer`, which must add to the statistic."""
    before = total(server, statistic)
    marks = [waited(cursor)]
    for _ in range(SAMPLES):
        transfer()
        marks.append(waited(cursor))
    if total(server, statistic) - before < SAMPLES * 0.9:
        raise Failure(f"the work caused too few {statistic}")
    return statistics.median(end - start for start, end in zip(marks, marks[1:]))


def cr_block(server: Server, options: Options) -> tuple[float, float]:
    """Instance 2 reads a row that instance 1 has just changed."""
    with two_sessions(server) as (holder, reader):
        def transfer() -> None:
            holder.execute("update one_block set changes = changes + 1 where id = 1")
            reader.execute("select changes from one_block where id = 1")

        ours = median_wait(server, reader, transfer, "global cache cr blocks received")
    return ours, bare(server)["block_round_trip"]


def ping(server: Server, options: Options) -> tuple[float, float]:
    """Instance 2 changes a block whose last change is in neither instance 1's redo nor the disk."""
    with two_sessions(server) as (holder, writer):
        def transfer() -> None:
            holder.execute("begin; update one_block set changes = changes + 1 where id = 1")
            writer.execute("update one_block set changes = changes + 1 where id = 2")
            holder.execute("commit")

        counted = ("dlm messages sent", "global cache pings")
        transfer()
        before = [total(server, name) for name in counted]
        ours = median_wait(server, writer, transfer, "global cache pings")
        messages, pings = (total(server, name) - was for name, was in zip(counted, before))
    parts = bare(server)
    # Two messages make a round trip. A ping takes four if its master is a third instance.
    return ours, (parts["sync"] + parts["write"] + parts["read"]
                  + round(messages / pings) * parts["message_round_trip"] / 2)
