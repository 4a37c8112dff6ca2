"""What the tests of whole clusters under load share.

They run in a short form by default. PARASERV_FULL=1 gives the full form, which takes minutes.
"""

import os
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from harness import PATIENCE, wait_until

FULL = os.environ.get("PARASERV_FULL") == "1"


def short_or_full(short, full):
    return full if FULL else short


def in_background(function, *arguments):
    """Returns a future. Its thread ends with the call, or when the test closes the connection."""
    pool = ThreadPoolExecutor(1)
    future = pool.submit(function, *arguments)
    pool.shutdown(wait=False)
    return future


@contextmanager
def growth_of(connection, query="select name, value from v$mystat"):
    """After the block, the yielded dictionary has the increase of each of the query's figures."""
    before = dict(connection.run(query))
    grown = {}
    yield grown
    grown.update((name, value - before[name]) for name, value in connection.run(query))


def block_table(connection, name, blocks, options=""):
    """Creates a table in which each row fills a block."""
    connection.run(f"create table {name} (id int primary key, filler text) {options}")
    connection.run(f"insert into {name} select n, repeat('x', 7000)"
                   f" from generate_series(1, {blocks}) n")


def sid_of(connection):
    return connection.value("select sid from v$mystat limit 1")


def wait_until_blocked(observer, instance, sid, statement):
    """Returns once the session is queued at the master, behind another."""
    def blocked():
        assert not statement.done(), f"it did not wait, but gave {statement.result(PATIENCE)}"
        return observer.run(
            "select 1 from gv$session where inst_id = %s and sid = %s"
            " and blocking_instance is not null", (instance, sid))

    wait_until(blocked, f"session {sid} of instance {instance} to wait")


def assert_commits_are_seen_at_once(connections, rounds):
    """Each round commits a value through one connection, and reads it through another."""
    connections[0].run("create table latest (id int primary key, value int)")
    connections[0].run("insert into latest values (1, 0)")
    pairs = [(writer, reader) for writer in connections for reader in connections
             if writer is not reader]
    for value in range(1, rounds + 1):
        # A writer keeps the block for a few rounds, so that both CR copies and pings occur.
        writer, reader = pairs[value // 3 % len(pairs)]
        assert writer.run("update latest set value = %s where id = 1", (value,)) == 1
        assert reader.value("select value from latest where id = 1") == value


@contextmanager
def growth(observer):
    """After the block, the yielded dictionary has {(instance, statistic): increase}."""
    def read():
        return {(instance, name): value for instance, name, value
                in observer.run("select inst_id, name, value from gv$sysstat")}

    before = read()
    grown = {}
    yield grown
    grown.update((key, value - before[key]) for key, value in read().items())
