"""The lock manager through SQL: what a scenario cannot say in a few lines."""

import re
from contextlib import closing, nullcontext
from pathlib import Path

import pytest

from faults import SANITIZED
from harness import PATIENCE, raises
from wire import Wire, query
from workloads import FULL, in_background, short_or_full, sid_of, wait_until_blocked

TRACES_KEPT = 100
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


def test_all_pairs_of_table_locks(cluster):
    modes = {2: "row share", 3: "row exclusive", 4: "share", 5: "share row exclusive",
             6: "exclusive"}
    holder, asker = cluster.connect(1), cluster.connect(2)
    holder.run("create table locked (id int)")
    for held in modes:
        for asked in modes:
            holder.run(f"begin; lock table locked in {modes[held]} mode nowait")
            with nullcontext() if asked in COMPATIBLE[held] else raises("55P03"):
                asker.run(f"begin; lock table locked in {modes[asked]} mode nowait")
            holder.run("rollback")
            asker.run("rollback")


@pytest.mark.parametrize("initrans, has_room", [(2, False), (12, True)])
def test_initrans_keeps_room_for_writers_in_a_full_block(cluster, initrans, has_room):
    table = f"full_{initrans}"
    cluster.run(1, f"create table {table} (id int) with (initrans = {initrans}, fillfactor = 100)")
    cluster.run(1, f"insert into {table} select generate_series(0, 1999)")
    with nullcontext() if has_room else raises("55P03"):
        for row in range(12):
            cluster.connect(1 + row % 3).run(
                f"begin; select id from {table} where id = {row} for update nowait")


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


def trace_of(cluster, error):
    return cluster.dir / re.search(r"trace/\S+\.trc", error.diag.message_detail)[0]


def test_a_deadlock_is_traced(cluster):
    sessions = [cluster.connect(number) for number in (1, 2, 3)]
    observer = cluster.connect(1)
    sids = [sid_of(session) for session in sessions]
    deadlocks = cluster.statistic(3, "enqueue deadlocks")
    for lock, session in enumerate(sessions, 101):
        session.run("select pg_advisory_lock(%s)", (lock,))
    statements = ["select pg_advisory_lock(102), '\x1b[2J\nSession 0 of instance 9 %s'",
                  f"select pg_advisory_lock(103),  '{'é' * 3000}'",
                  "select pg_advisory_lock(101); create user spy password 'hush'"]
    for index in (0, 1):
        waiting = in_background(sessions[index].run, statements[index])
        wait_until_blocked(observer, index + 1, sids[index], waiting)
    with raises("40P01") as caught:
        sessions[2].run(statements[2])
    assert cluster.statistic(3, "enqueue deadlocks") == deadlocks + 1

    trace = trace_of(cluster, caught[0])
    assert f"trace/{trace.name}" in cluster.alert_log(3)
    assert (trace.stat().st_mode & 0o777, trace.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    edges = [f"Session {sids[index]} of instance {index + 1} waits for AL:0:{101 + after} in mode"
             f" EX; session {sids[after]} of instance {after + 1} holds it in EX."
             for index, after in [(2, 0), (0, 1), (1, 2)]]
    assert caught[0].diag.message_detail.splitlines()[:3] == edges
    lines = [line.strip() for line in trace.read_text("utf-8").splitlines() if line]
    assert lines[1::2] == edges
    assert lines[2] == "Statement: select pg_advisory_lock(101)"
    assert lines[4].endswith(r"(102), '\x1b[2J\nSession 0 of instance 9 %s'")
    assert re.fullmatch(r"Statement: select pg_advisory_lock\(103\),  'é{2000,2048}", lines[6])


def test_only_the_newest_traces_are_kept(cluster, contention):
    (holder, _), _, _ = contention
    folder = cluster.dir / "trace"
    folder.mkdir(mode=0o700, exist_ok=True)
    anothers = folder / "deadlock-10-1999.trc"
    old = [folder / f"deadlock-1-1999{number:03}.trc" for number in range(TRACES_KEPT + 1)]
    for path in anothers, *old:
        path.touch()
    with raises("40P01") as caught:
        holder.run("update wanted set value = 1 where id = 2")
    assert sorted(folder.glob("deadlock-1-*")) == [*old[2:], trace_of(cluster, caught[0])]
    assert anothers.exists()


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


def test_a_value_block_is_dubious_after_its_writer_died(make_cluster):
    cluster = make_cluster()
    keeper, reader, writer = (cluster.connect(number) for number in (1, 2, 3))
    locks = "from generate_series(1, 60) n where"
    writing, reading, finished = "n <= 20", "n between 21 and 40", "n > 40"

    def on_each(session, call, which="true"):
        return {result for result, in session.run(f"select dbms_lock.{call} {locks} {which}")}

    assert on_each(keeper, "request(n, 1)") == on_each(writer, "request(n, 6)") == {0}
    assert on_each(writer, "set_value(n, n::text::bytea)") == {0}
    assert on_each(writer, "convert(n, 4)", reading) == {0}
    assert on_each(reader, "request(n, 4)", reading) == {0}
    assert on_each(writer, "release(n)", finished) == {0}
    # A release waits for no answer. This call follows it on every link, and does.
    writer.run("select * from gv$instance")
    masters = dict(keeper.run("select split_part(resource_name, ':', 2)::int, master_node"
                              " from v$dlm_ress where resource_name like 'UL:%'"))
    assert {masters[n] for n in range(1, 21)} == {masters[n] for n in range(41, 61)} == {1, 2, 3}

    cluster.kill(3)
    assert on_each(keeper, "convert(n, 4)") == {0}
    # With its master goes a value of which no survivor has a current copy.
    dubious = {n for n in masters if n <= 20 or (n > 40 and masters[n] == 3)}
    assert {n for n, in keeper.run(f"select n {locks} dbms_lock.value_is_dubious(n)")} == dubious
    assert {name for name, in reader.run(
        "select resource_name from gv$dlm_ress where value_blk_state = 'dubious'"
    )} == {f"UL:{n}:0" for n in dubious}
    for n, value in keeper.run(f"select n, dbms_lock.get_value(n) {locks} true"):
        assert n in dubious or bytes(value) == str(n).encode().ljust(32, b"\0")
    assert on_each(keeper, "convert(n, 5)", writing) == {0}
    assert on_each(keeper, "set_value(n, '')", writing) == {0}
    assert on_each(reader, "request(n, 2)", writing) == {0}
    assert on_each(reader, "value_is_dubious(n)", writing) == {False}


def test_a_waiting_session_is_killed_from_another_instance(cluster, contention):
    killer = cluster.connect(1)
    killer.run("insert into wanted values (3, 0)")
    with closing(Wire(cluster.port(3))) as victim:
        victim.talk(query("begin; update wanted set value = 9 where id = 3"))
        answer = in_background(victim.talk, query("update wanted set value = 9 where id = 1"))
        wait_until_blocked(killer, 3, victim.sid, answer)
        assert killer.value("select pg_terminate_backend(%s)", (victim.sid,))
        assert answer.result(PATIENCE) == "FATAL:57P01 closed"
    assert killer.run("update wanted set value = value + 3 where id = 3 returning value") == [(3,)]


def memory_in_use(cluster, number):
    """The process's own heap, and what is taken of the SGA's pools."""
    pooled = cluster.value(number, "select sum(bytes) from v$sgastat where name <> 'free memory'")
    status = Path(f"/proc/{cluster.pid(number)}/status").read_text()
    return pooled + 1024 * int(re.search(r"RssAnon:\s*(\d+) kB", status)[1])


def test_many_row_locks_are_one_enqueue_and_take_no_memory(cluster):
    holder, other = cluster.connect(1), cluster.connect(2)
    rows = short_or_full(10_000, 1_000_000)
    other.run("create table many (id int)")
    other.run("insert into many select generate_series(0, %s)", (rows,))
    holder.run("begin")
    before = memory_in_use(cluster, 1)
    assert len(holder.run("select id from many where id > 0 for update")) == rows
    growth = memory_in_use(cluster, 1) - before
    print(f"locking {rows} rows took {growth} bytes")
    if FULL and not SANITIZED:
        # The cached blocks' lock elements take some. An address for each row would take more.
        assert growth < 6 * rows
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


def test_prepared_locks_outlive_a_clean_stop_of_their_instance(make_cluster):
    cluster = make_cluster(2)
    db = cluster.connect(1)
    db.run("create table promised (id int, value int)")
    db.run("insert into promised values (1, 0)")
    db.run("begin; update promised set value = 1; select pg_advisory_xact_lock(1)")
    db.run("prepare transaction 'promise'")
    cluster.stop(1)
    assert not cluster.value(2, "select pg_try_advisory_xact_lock(1)")
    with raises("55P03"):
        cluster.run(2, "select * from promised for update nowait")
    cluster.run(2, "rollback prepared 'promise'")
    assert cluster.value(2, "select pg_try_advisory_xact_lock(1)")
    assert cluster.run(2, "select value from promised for update nowait") == [(0,)]
