"""A session's own state: transactions, settings, prepared statements, cursors and shared plans."""

import io

import pytest

from harness import raises

NODES = 2


@pytest.fixture(autouse=True)
def table(db):
    db.run("drop table if exists t")
    db.run("create table t (id int primary key, word text)")
    db.run("insert into t select g, 'w' || g from generate_series(1, 25) g")


def count(db):
    return db.value("select count(*) from t")


def test_a_batch_is_one_transaction_until_it_says_otherwise(db):
    with raises("22012"):
        db.run("delete from t; select 1 / 0")
    assert count(db) == 25
    with raises("22012"):
        db.run("delete from t where id = 1; commit; delete from t; select 1 / 0")
    assert count(db) == 24
    db.run("delete from t; begin")
    db.run("rollback")
    with raises("42601"):
        db.run("delete from t; commit; selec")
    assert count(db) == 24


def test_an_error_in_a_batch_has_its_position_in_the_whole(db):
    sql = "select 'é'; select nothing from t"
    with raises("42703") as caught:
        db.run(sql)
    assert int(caught[0].diag.statement_position) == sql.index("nothing") + 1


def test_a_doomed_transaction_returns_to_its_savepoint(db):
    db.run("set on_error = transaction")
    db.run("begin; delete from t where id = 1; savepoint s; delete from t")
    with raises("22012"):
        db.run("select 1 / 0")
    for sql in ["select 1", "select * from missing", "release s"]:
        with raises("25P02"):
            db.run(sql)
    db.run("rollback to s; commit")
    assert count(db) == 24


def test_settings_follow_their_transaction(db):
    db.run("set lock_timeout = '1.5s'; set my.own = 'a'")
    db.run("begin; set lock_timeout = 120000; savepoint s; set local my.own = 'b'")
    assert db.run("select current_setting('lock_timeout'), current_setting('my.own')") == [
        ("2min", "b")]
    db.run("rollback to s")
    assert db.value("show my.own") == "a"
    db.run("rollback")
    assert db.value("show lock_timeout") == "1500ms"
    db.run("begin; set time zone 'Asia/Tokyo'; set local time zone 'UTC'; commit")
    assert db.get_parameter_status("TimeZone") == "Asia/Tokyo"
    db.run("reset all")
    assert (db.get_parameter_status("TimeZone"), db.value("show lock_timeout")) == ("UTC", "0")


@pytest.mark.parametrize("sql, sqlstate", [
    ("set colour = red", "42704"), ("set on_error = maybe", "22023"),
    ("set lock_timeout = -1", "22023"), ("set server_version = '1'", "55P02"),
    ("set db_block_buffers = 1", "55P02"), ("set datestyle = german", "0A000"),
    ("select 1; set transaction isolation level serializable", "25001"),
    ("savepoint s", "25P01"), ("lock table t", "25P01"), ("begin; rollback to s", "3B001"),
    ("declare c cursor for select 1", "25P01"), ("fetch c", "34000"), ("execute p", "26000"),
    ("listen x", "0A000"), ("copy t to '/tmp/t'", "0A000"),
    ("set statement_timeout = 10; select pg_sleep(100)", "57014"),
])
def test_refusals(db, sql, sqlstate):
    with raises(sqlstate):
        db.run(sql)
    assert db.value("select 1") == 1


def test_a_prepared_statement_follows_ddl_elsewhere(db, other):
    db.run("prepare one as select word from t where id = $1; prepare every as select * from t")
    assert db.value("execute one(1 + 2)") == "w3"
    other.run("drop table t; create table t (word text, id bigint); insert into t values ('x', 3)")
    assert db.value("execute one(3)") == "x"
    with raises("0A000"):
        db.run("execute every")
    db.run("discard all")
    assert db.run("select name from pg_prepared_statements") == []


def test_a_cursor_keeps_its_snapshot_and_may_outlive_its_transaction(db, other):
    db.run("begin; declare brief cursor for select id from t order by id")
    db.run("declare held cursor with hold for select word from t order by id")
    other.run("delete from t")
    assert db.run("fetch 2 from brief") == [(1,), (2,)]
    assert db.run("move 20 in held") == 20
    db.run("savepoint s; declare late cursor for select 1; rollback to s")
    with raises("34000"):
        db.run("fetch late")
    db.run("commit")
    with raises("34000"):
        db.run("fetch brief")
    other.run("drop table t")
    assert db.run("fetch all from held") == [(f"w{n}",) for n in range(21, 26)]


def test_literals_share_a_plan_until_ddl_breaks_it(db, other):
    def hard_parses(first):
        before = db.own_statistic("parse count (hard)")
        for n in range(first, first + 5):
            assert db.value(f"select word as shared from t where id = {n}") == f"w{n}"
        return db.own_statistic("parse count (hard)") - before

    db.own_statistic("parse count (hard)")
    assert [hard_parses(1), hard_parses(6)] == [1, 0]
    other.run("create table unrelated (a int)")
    assert hard_parses(1) == 0
    other.run("create index on t (word)")
    assert hard_parses(1) == 1
    assert db.run("""select executions, invalidations from v$sql
        where sql_text like 'select word as shared%'""") == [(20, 1)]
    db.run("set cursor_sharing = exact")
    db.own_statistic("parse count (hard)")
    assert [hard_parses(1), hard_parses(1)] == [5, 0]


def test_the_library_cache_is_bounded(make_cluster):
    db = make_cluster(1, {"shared_pool_size": "1M"}).connect(1)
    for n in range(400):
        db.run(f"select 1 as hot; select 1 as cold{n}")
    assert db.value("select sum(sharable_mem) from v$sql") <= 1 << 20
    assert db.value("select executions from v$sql where sql_text like '%as hot'") == 400


@pytest.mark.parametrize("options", ["", "(format csv, header)", "(format binary)"])
def test_copy_goes_out_and_comes_back(db, other, options):
    db.run("insert into t values (26, null), (27, ''), (28, E'a\\t\"b\",\\n')")
    rows, data = db.run("select * from t order by id"), io.BytesIO()
    db.cursor().copy_expert(f"copy t (word, id) to stdout {options}", data)
    db.run("truncate t")
    other.cursor().copy_expert(f"copy t (word, id) from stdin {options}",
                               io.BytesIO(data.getvalue()), size=7)
    assert db.run("select * from t order by id") == rows


@pytest.mark.parametrize("rest", [b"\0\1", b"\0\2\0\0\0\4\0", b"\0\2\xf0\0\0\0", b"\xff\xffmore"])
def test_damaged_binary_copy_is_refused(db, rest):
    with raises("22P04"):
        db.cursor().copy_expert("copy t from stdin (format binary)",
                                io.BytesIO(b"PGCOPY\n\xff\r\n\0" + bytes(8) + rest))


def test_flushing_empties_the_caches(db):
    cached = """select count(*) from v$bh where objd = 't'::regclass and status <> 'free'"""
    assert db.value(cached) > 0
    db.run("checkpoint")
    db.run("alter system flush buffer_cache")
    db.run("alter system flush shared_pool")
    assert db.value(cached) == 0
    assert db.value("select count(*) from v$sql") == 2
    assert count(db) == 25


def test_a_session_is_killed_by_its_serial_number(db, other):
    sid = other.value("select pg_backend_pid()")
    serial = db.value("select serial# from gv$session where sid = %s", (sid,))
    other.run("begin; delete from t")
    with raises("42704"):
        db.run(f"alter system kill session '{sid},{serial + 1}'")
    db.run(f"alter system kill session '{sid},{serial},@2' immediate;")
    assert db.run("delete from t") == 25
