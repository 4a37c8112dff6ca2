"""DDL: what it defines, that it holds on every instance at once, and that it is atomic."""

import threading

import psycopg2
import pytest

from harness import raises, wait_until
from workloads import in_background, sid_of, wait_until_blocked

NODES = 2


@pytest.fixture(autouse=True)
def no_leftovers(request):
    yield
    if "cluster" in request.fixturenames:
        request.getfixturevalue("shared_cluster").run(1, "drop table if exists t, u cascade")


def segments(db):
    return sorted(name for (name,) in db.run("select segment_name from dba_segments"))


def test_each_change_holds_for_the_next_statement_elsewhere(db, other):
    for number in range(5):
        db.run(f"create table t (c{number} int primary key)")
        other.run(f"insert into t (c{number}) values (1)")
        db.run("truncate t")
        assert other.run("select * from t") == []
        other.run("insert into t values (1)")
        db.run("alter table t add column note text default 'none'")
        assert other.run("select * from t") == [(1, "none")]
        db.run("drop table t")
        with raises("42P01"):
            other.run("select * from t")


def test_ddl_commits_what_came_before_and_the_block_goes_on(db, other):
    db.run("create table t (a int)")
    db.run("begin; create table u (a int)")
    assert db.notices == []
    db.run("insert into t values (1)")
    db.run("truncate u")
    assert "committed" in db.notices.pop()
    db.run("insert into t values (2)")
    db.run("rollback")
    assert other.run("select a from t") == [(1,)]


def test_failed_ddl_leaves_nothing(db, other):
    db.run("create table t (a int, b int); insert into t values (1, null), (1, 2)")
    for sql, sqlstate in [
        ("alter table t add primary key (a)", "23505"),
        ("alter table t add primary key (b)", "23502"),
        ("create unique index i on t (a)", "23505"),
        ("alter table t add c int, add check (a > 1)", "23514"),
        ("alter table t add c int not null", "23502"),
        ("alter table t alter a type boolean", "42804"),
        ("create table u (a serial primary key, b nosuchtype)", "42704"),
        ("create table u (a int, a int)", "42701"),
        ("create table u (a int primary key, b int primary key)", "42P16"),
        ("create table u (a int default b)", "0A000"),
        ("create table u (a int) with (fillfactor = 5)", "22023"),
        ("create table u (a int) with (colour = red)", "22023"),
        ("create table u as select 1 / (a - 1) from t", "22012"),
        ("create table t (a int)", "42P07"),
        ("create temporary table u (a int)", "0A000"),
        ("create index on t (a) where b > 0", "0A000"),
        ("create index on t (c)", "42703"),
        ("drop table t, u", "42P01"),
        ("drop view t", "42809"),
        ("drop table dual", "42501"),
        ("create schema s", "0A000"),
    ]:
        with raises(sqlstate):
            db.run(sql)
    assert other.run("select object_name from dba_objects") == [("t",)]
    assert other.run("select * from t order by b") == [(1, 2), (1, None)]


def test_if_exists_gives_notices(db):
    db.run("create table t (a int); create index i on t (a)")
    for sql in ["create table if not exists t (b int)", "create index if not exists i on t (a)",
                "drop table if exists u", "drop index if exists j",
                "alter table t add if not exists a int", "alter table t drop if exists b"]:
        db.run(sql)
        assert "skipping" in db.notices.pop()


def test_constraints_and_defaults(db, other):
    db.run("""create table t (id int generated always as identity (start 5) primary key,
        n serial, name text not null default 'x' || 'y', size int check (size > 0),
        unique (name, size))""")
    assert other.run("insert into t (size) values (1) returning *") == [(5, 1, "xy", 1)]
    for values, sqlstate in [("(size) values (1)", "23505"), ("(size) values (0)", "23514"),
                             ("(name) values (null)", "23502"), ("(id) values (1)", "428C9")]:
        with raises(sqlstate):
            other.run("insert into t " + values)
    db.run("alter table t drop constraint t_size_check, drop constraint t_name_size_key")
    assert other.run("insert into t (size) values (1), (0)") == 2


def test_alter_table_keeps_the_rows(db, other):
    db.run("create table t (a int primary key, b text check (t.b <> 'bad'), c int unique)")
    db.run("insert into t values (1, 'one', 10), (2, 'two', 20)")
    db.run("alter table t drop c, add c int default 7, add d serial")
    db.run("alter table t add e text default md5('')")
    db.run("alter table t alter a type text using a * 100")
    db.run("alter table t rename b to word")
    db.run("alter table t rename to u")
    other.run("insert into u (a, word, e) values ('3', 'three', 'e')")
    assert other.run("select a, word, c, d, length(e) from u order by d") == [
        ("100", "one", 7, 1, 32), ("200", "two", 7, 2, 32), ("3", "three", 7, 3, 1)]
    assert other.run("select word from u where a = '200'") == [("two",)]
    with raises("23514"):
        other.run("update u set word = 'bad'")
    assert segments(db) == ["t_pkey", "u"]


def test_create_table_as(db, other):
    assert db.run("create table t (n) as select g, g::text from generate_series(1, 1000) g") == 1000
    db.run("select max(n) into u from t")
    assert other.run("select * from u") == [(1000,)]


def test_views_hold_on_to_what_they_read(db, other):
    db.run("create table t (a int, b int, c int); insert into t values (1, 2, 3)")
    db.run("create view v (x) as select a, b from t; create view w as select * from v")
    assert other.run("select x, b from w") == [(1, 2)]
    db.run("alter table t drop c, add d int")
    for sql, sqlstate in [
        ("drop table t", "2BP01"), ("alter table t drop b", "2BP01"),
        ("alter table t rename a to z", "0A000"), ("alter table t rename to u", "0A000"),
        ("alter table t alter a type text", "0A000"), ("delete from v", "0A000"),
        ("create or replace view v as select 1 as y", "42P16"),
        ("create or replace view v as select * from w", "42P17"),
    ]:
        with raises(sqlstate):
            db.run(sql)
    db.run("create or replace view v (x) as select -a, b, d from t")
    assert other.run("select * from w") == [(-1, 2)]
    db.run("drop table t cascade")
    assert other.run("select * from dba_objects") == []


def test_sequences(db, other):
    db.run("create sequence s start 10 increment 5 maxvalue 30 cache 2")
    with raises("55000"):
        db.run("select currval('s')")
    drawn = [session.value("select nextval('s')") for session in (db, other, db, other, db)]
    assert drawn == [10, 20, 15, 25, 30]
    assert other.run("select currval('s'), lastval()") == [(25, 25)]
    with raises("2200H"):
        other.run("select nextval('s')")
    db.run("alter sequence s restart with 25 cycle")
    assert [other.value("select nextval('s'::regclass)") for _ in range(3)] == [25, 30, 1]
    db.run("select setval('s', 11)")
    assert other.value("select nextval('s')") == 16
    db.run("drop sequence s")
    with raises("42P01"):
        other.run("select nextval('s')")

    db.run("create table t (id serial); insert into t default values")
    with raises("2BP01"):
        db.run("drop sequence t_id_seq")
    other.run("truncate t restart identity")
    assert db.value("insert into t default values returning id") == 1


def test_drop_waits_for_a_cursor_and_an_index_does_not(cluster, db, other):
    db.run("create table t as select g from generate_series(1, 5000) g")
    other.run("begin; declare c cursor for select g from t; fetch 1 from c")
    db.run("create index on t (g)")
    sid = sid_of(db)
    dropping = in_background(db.run, "drop table t")
    wait_until_blocked(cluster.connect(1), 1, sid, dropping)
    assert len(other.run("fetch all from c")) == 4999
    dropping.result()


def test_queries_race_with_truncate_and_drop(cluster, db, other):
    fill = "select g from generate_series(1, 600) g"
    db.run("create table t as " + fill)
    done = threading.Event()

    def read(session):
        while not done.is_set():
            try:
                assert session.value("select count(*) from t") in (0, 600)
            except psycopg2.errors.UndefinedTable:
                pass

    readers = [in_background(read, session) for session in (other, cluster.connect(1))]
    try:
        for _ in range(8):
            db.run("truncate t; insert into t " + fill)
            db.run("drop table t; create table t as " + fill)
    finally:
        done.set()
    for reader in readers:
        reader.result()


def test_one_of_two_creators_of_a_name_wins(db, other):
    def create(session):
        session.notices.clear()
        session.run("create table if not exists t (id serial primary key)")
        return not session.notices

    for _ in range(8):
        racers = [in_background(create, session) for session in (db, other)]
        assert sorted(racer.result() for racer in racers) == [False, True]
        assert segments(db) == ["t", "t_pkey"]
        db.run("drop table t")


def test_a_new_identity_may_use_its_last_value(db):
    add = "alter table t add column id int generated always as identity (maxvalue {})"
    db.run("create table t (a int); insert into t values (7), (8), (9)")
    with raises("2200H"):
        db.run(add.format(2))
    db.run(add.format(3))
    assert db.run("select id from t order by id") == [(1,), (2,), (3,)]
    with raises("2200H"):
        db.run("insert into t values (10)")
    db.run("alter table t alter id set maxvalue 4")
    assert db.run("insert into t values (10) returning id") == [(4,)]


def test_an_identity_stays_an_integer(db):
    db.run("create table t (id int generated always as identity)")
    with raises("22023"):
        db.run("alter table t alter id type text")
    db.run("alter table t alter id type bigint")
    assert db.run("insert into t default values returning id") == [(1,)]


@pytest.mark.parametrize("statement", ["truncate t cascade", "drop table t cascade",
                                       "alter table t drop constraint t_pkey cascade"])
def test_a_cascade_stops_at_a_table_without_table_locks(db, statement):
    db.run("create table t (a int primary key); create table child (a int references t)")
    db.run("insert into t values (1); insert into child values (1)")
    db.run("alter table child set (table_lock = false)")
    with raises("55000"):
        db.run(statement)
    assert db.run("select * from child join t using (a)") == [(1,)]
    db.run("alter table child set (table_lock = true); drop table child")


def test_table_locks_return_only_after_the_unlocked_writers(cluster, db, other):
    db.run("create table t (a int) with (table_lock = false)")
    other.run("begin; insert into t values (1)")
    assert db.run("select * from gv$locked_object") == []
    sid = sid_of(db)
    enabling = in_background(db.run, "alter table t set (table_lock = true)")
    wait_until_blocked(cluster.connect(1), 1, sid, enabling)
    other.run("commit")
    enabling.result()


def test_ddl_that_dies_is_undone_and_swept_up(make_cluster):
    nodes = make_cluster(2)
    reader, doomed, watcher = nodes.connect(1), nodes.connect(2), nodes.connect(1)
    reader.run("create table t (a int primary key); insert into t values (1), (2)")
    reader.run("begin; declare c cursor for select a from t")
    sid = sid_of(doomed)
    truncating = in_background(doomed.run, "truncate t")
    wait_until_blocked(watcher, 2, sid, truncating)
    nodes.run(2, "create table durable (a int)")
    nodes.kill(2)
    with pytest.raises(psycopg2.Error):
        truncating.result()
    wait_until(lambda: nodes.statistic(1, "orphan segments dropped") == 2, "the sweep")
    assert watcher.run("select a from t order by a") == [(1,), (2,)]
    assert watcher.run("select a from durable") == []
    nodes.close_connections()
    nodes.check()
