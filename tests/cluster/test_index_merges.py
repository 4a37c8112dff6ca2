"""Branches of an index are merged while other instances search it, split it and die."""

import threading

import psycopg2

from harness import wait_until
from workloads import in_background, short_or_full

BATCH = 10
WINDOW = 3 * BATCH


def work_a_queue(db, owner, done):
    """Keys rise, and four fill a node. An owner's rows are exactly its newest."""
    newest = 0
    while not done.is_set():
        db.run(f"""begin;
            insert into queue select lpad(n::text, 8, '0') || '{owner}' || repeat('x', 1800),
                {owner}, n from generate_series({newest + 1}, {newest + BATCH}) n;
            delete from queue where owner = {owner} and n <= {newest + BATCH - WINDOW};
            commit""")
        newest += BATCH
        expected = [(n,) for n in range(max(newest - WINDOW, 0) + 1, newest + 1)]
        mine = f"select n from queue where key > '' and owner = {owner} order by key"
        assert db.run(mine) == expected
        assert db.run(f"{mine} desc") == expected[::-1]


def test_every_row_is_found_while_branches_are_merged(make_cluster):
    cluster = make_cluster(3)
    db = cluster.connect(1)
    db.run("create table queue (key text primary key, owner int, n int)")
    done = threading.Event()
    *survivors, victim = [in_background(work_a_queue, cluster.connect(instance), owner, done)
                          for owner, instance in enumerate([1, 1, 2, 2, 3])]

    def merges():
        return db.value("select sum(value) from gv$sysstat"
                        " where name = 'branch node merges' and inst_id < 3")

    def await_merges():
        goal = merges() + short_or_full(20, 200)
        wait_until(lambda: merges() >= goal or any(worker.done() for worker in survivors),
                   "branch merges")

    try:
        await_merges()
        assert not victim.done(), victim.exception()
        cluster.kill(3)
        assert isinstance(victim.exception(), psycopg2.OperationalError)
        wait_until(lambda: db.value("select count(*) from v$active_instances") == 2)
        await_merges()
    finally:
        done.set()
    for worker in survivors:
        worker.result()
    cluster.close_connections()
    cluster.check()
