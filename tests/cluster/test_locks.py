"""The lock manager through SQL: what a scenario cannot say in a few lines."""

import psycopg2
import pytest

from harness import PATIENCE, raises
from workloads import in_background, short_or_full, sid_of, wait_until_blocked

COMPATIBLE = {1: {1, 2, 3, 4, 5, 6}, 2: {1, 2, 3, 4, 5}, 3: {1, 2, 3}, 4: {1, 2, 4}, 5: {1, 2},
              6: {1}}


@pytest.fixture
def contention(cluster):
    """A holder on instance 1 and a waiter on instance 2, as (connection, sid), and the wait."""
    holder, waiter = cluster.connect(1), cluster.connect(2)
    holder.run("drop table if exists wanted")
    holder.run("create table wanted (id int, value int)")
    holder.run("insert into wanted values (1, 0), (2, 0)")
    sids = sid_of(holder), sid_of(waiter)
    holder.run("begin")
    holder.run("update wanted set value = 1 where id = 1")
    waiter.run("begin")
    waiter.run("update wanted set value = 2 where id = 2")
    update = in_background(waiter.run, "update wanted set value = 2 where id = 1")
    wait_until_blocked(cluster.connect(3), 2, sids[1], update)
    return (holder, sids[0]), (waiter, sids[1]), update


def test_all_pairs_of_modes(cluster):
    holder, asker = cluster.connect(1), cluster.connect(2)
    for held in COMPATIBLE:
        for asked in COMPATIBLE:
            assert holder.value("select dbms_lock.request(7, %s, 0)", (held,)) == 0
            granted = asker.value("select dbms_lock.request(7, %s, 0)", (asked,)) == 0
            assert granted == (asked in COMPATIBLE[held]), (held, asked)
            assert holder.value("select dbms_lock.release(7)") == 0
            assert asker.value("select dbms_lock.release(7)") == (0 if granted else 4)


def test_the_views_name_holder_and_waiter(cluster, contention):
    (holder, holder_sid), (_, waiter_sid), _ = contention
    observer = cluster.connect(3)
    [(usn, slot)] = holder.run(
        "select xidusn, xidslot from v$transaction where sid = %s", (holder_sid,))
    assert sorted(observer.run(
        "select inst_id, decode(request, 0, 'holder', 'waiter'), sid, trunc(id1 / 65536),"
        " bitand(id1, 65535) from gv$lock"
        " where (id1, id2, type) in (select id1, id2, type from gv$lock where request > 0)"
    )) == [(1, "holder", holder_sid, usn, slot), (2, "waiter", waiter_sid, usn, slot)]
    assert observer.run(
        "select inst_id, sid, blocking_instance, blocking_session from gv$session"
        " where blocking_instance is not null") == [(2, waiter_sid, 1, holder_sid)]
    assert observer.run(
        "select master_node, owner_node, grant_level, blocked, blocker from gv$dlm_locks"
        " where inst_id = master_node and resource_name like 'TX:%' order by owner_node"
    ) == [(1, 1, "EX", 0, 1), (1, 2, None, 1, 0)]


def test_a_deadlock_is_traced(cluster, contention):
    (holder, holder_sid), (_, waiter_sid), _ = contention
    with raises("40P01") as caught:
        holder.run("update wanted set value = 1 where id = 2")
    assert f"session {waiter_sid} of instance 2" in caught[0].diag.message_detail
    assert cluster.statistic(1, "enqueue deadlocks") == 1
    trace = [line for line in cluster.alert_log(1).splitlines() if "deadlock: " in line]
    assert len(trace) == 2
    assert f"Session {holder_sid} of instance 1 waits for TX:" in trace[0]
    assert "update wanted set value = 1 where id = 2" in trace[0]
    assert "update wanted set value = 2 where id = 1" in trace[1]


def test_a_cancel_request_ends_a_wait(contention):
    _, (waiter, _), update = contention
    waiter.cancel()
    with raises("57014"):
        update.result(PATIENCE)
    assert waiter.run("select value from wanted order by id") == [(0,), (2,)]


def test_steady_writes_send_no_lock_message(cluster):
    db = cluster.connect(2)
    db.run("create table own (id int, value int)")
    db.run("insert into own values (1, 0)")

    def waits_after(updates):
        for _ in range(updates):
            db.run("update own set value = value + 1")
        return db.value("select value from v$mystat where name = 'enqueue waits'")

    assert waits_after(1) == waits_after(50)


def test_locks_and_waits_outlive_their_master(make_cluster):
    cluster = make_cluster()
    holder, waiter = cluster.connect(1), cluster.connect(2)
    for lock in range(30):
        assert holder.value("select dbms_lock.request(%s)", (lock,)) == 0
    [(name,), *_] = holder.run(
        "select resource_name from v$dlm_ress where resource_name like 'UL:%' and master_node = 3")
    lock = max(int(part) for part in name.split(":")[1:])
    sid = sid_of(waiter)
    request = in_background(waiter.value, "select dbms_lock.request(%s)", (lock,))
    wait_until_blocked(holder, 2, sid, request)

    cluster.kill(3)
    prober = cluster.connect(2)
    for other in range(30):
        assert prober.value("select dbms_lock.request(%s, 2, 0)", (other,)) == 1
    wait_until_blocked(holder, 2, sid, request)
    assert holder.value("select dbms_lock.release(%s)", (lock,)) == 0
    assert request.result(PATIENCE) == 0


def test_a_waiting_session_is_killed_from_another_instance(cluster, contention):
    _, (_, waiter_sid), update = contention
    killer = cluster.connect(3)
    assert killer.value("select pg_terminate_backend(%s)", (waiter_sid,))
    assert isinstance(update.exception(PATIENCE), psycopg2.OperationalError)
    assert killer.run("update wanted set value = value + 3 where id = 2") == 1
    assert killer.value("select value from wanted where id = 2") == 3


def test_many_row_locks_are_one_enqueue(cluster):
    holder, other = cluster.connect(1), cluster.connect(2)
    rows = short_or_full(10_000, 1_000_000)
    holder.run("create table many (id int)")
    holder.run("insert into many select generate_series(0, %s)", (rows,))
    holder.run("begin")
    assert len(holder.run("select id from many where id > 0 for update")) == rows
    assert holder.run("select type, lmode from v$lock where sid = %s and type <> 'LP' order by 1",
                      (sid_of(holder),)) == [("TM", 2), ("TX", 6)]
    assert other.run("select id from many for update skip locked") == [(0,)]


def test_sequences_never_repeat_and_prepared_locks_outlive_the_cluster(make_cluster):
    cluster = make_cluster(2)
    db = cluster.connect(1)
    db.run("create sequence tickets")
    db.run("create table promised (id int, value int)")
    db.run("insert into promised values (1, 0)")
    for statement in "begin", "update promised set value = 1", "prepare transaction 'promise'":
        db.run(statement)

    def draw():
        return [cluster.value(number, "select nextval('tickets')") for number in (1, 2, 1, 2)]

    tickets = draw()
    cluster.kill(1, 2)
    cluster.start()
    tickets += draw()
    assert len(set(tickets)) == len(tickets)
    with raises("55P03"):
        cluster.run(2, "select * from promised for update nowait")
    cluster.run(2, "commit prepared 'promise'")
    assert cluster.run(1, "select value from promised for update nowait") == [(1,)]
