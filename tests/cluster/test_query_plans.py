"""How statements are planned and run: indexes, joins, shared plans, spilling and limits."""

from contextlib import closing

import psycopg
import pytest

from harness import raises

NODES = 1
SETTINGS = {"work_mem": "64K"}
ROWS = 6000


@pytest.fixture(scope="module", autouse=True)
def tables(shared_cluster):
    for sql in [
        "create table big (id int primary key, kind int, note text)",
        "create index big_kind on big (kind, id)",
        "create table small (id int primary key, name text)",
        f"insert into big select n, n % 10, 'note ' || n from generate_series(1, {ROWS}) n",
        "insert into small select n, 'name ' || n from generate_series(0, 9) n",
        "create table words as select note as word from big",
        "create index on words (word desc)",
        "create view kinds as select kind, count(*) from big group by kind",
        "create view notes as select id, upper(note) from big where kind > 0",
        "analyze",
    ]:
        shared_cluster.run(1, sql)


@pytest.mark.parametrize("sql, present, absent", [
    ("select * from big where id = 5", "Index Cond: id = 5", "Filter"),
    ("select * from big where id between 5 and 9", "id >= 5 AND id <= 9", "Filter"),
    ("select * from big where kind = 1 and id in (1, 11)", "id = ANY", "Seq Scan"),
    ("select * from big where (kind, id) > (9, 50)", "Index Cond: kind >= 9", "Seq Scan"),
    ("select * from big where id in (select id from small)", "using big_pkey", "Seq Scan on big"),
    ("select * from big order by id desc limit 1", "Backward using big_pkey", "Sort"),
    ("select * from big where kind = 3 order by id", "using big_kind", "Sort"),
    ("select max(id) from big", "Backward using big_pkey", "Seq Scan"),
    ("select * from kinds where kind = 3", "Index Cond: kind = 3", "Filter"),
    ("with b as (select * from big) select * from b where id = 1", "Index Cond", "CTE"),
    ("select * from big join small using (id)", "Nested Loop", "Seq Scan on big"),
    ("select * from big join small on note = name", "Hash Cond: big.note = small.name", "Loop"),
    ("select * from notes join small using (id)", "Index Cond: id = small.id", "Seq Scan on big"),
    ("select * from big left join small using (id) where name = ''", "Join", "Left"),
    ("select * from big where id = 1 or id = 7", "id = ANY", "Seq Scan"),
    ("select * from big where (kind, note) in ((1, ''), (2, ''))", "kind = ANY", "Seq Scan"),
    ("select (select 1 from big where note = name) from small", "Hash Cond", "Filter"),
    ("select * from big where kind is null", "Index Cond: kind IS NULL", "Filter"),
    ("select * from words where word like 'note 12%'", "word starts like", "Seq Scan"),
    ("select * from words where word like '%12'", "Seq Scan", "Index"),
    ("select * from big join small on kind = small.id order by big.id desc limit 5",
     "Backward using big_pkey", "Sort"),
    ("select * from big join small on note = name order by big.id limit 5", "Sort", "Loop"),
    ("update big set note = '' where id = 5", "Index Scan using big_pkey", "Seq Scan"),
])
def test_plan(db, sql, present, absent):
    text = db.plan(sql)
    assert present in text and absent not in text, text


def test_explain_writes_only_with_analyze(db):
    db.run("create table explained (id int)")
    assert db.plan("insert into explained values (1)").startswith("Insert on explained")
    assert db.value("select count(*) from explained") == 0
    text = db.plan("analyze insert into explained select id from small where id < 3")
    assert "rows=3 loops=1" in text and "Consistent Gets: 0" not in text
    assert db.value("select count(*) from explained") == 3


def test_64_tables_join_along_their_keys(db):
    tables = ", ".join(f"small t{n * 37 % 64}" for n in range(64))
    chain = " and ".join(f"t{n}.id = t{n + 1}.id" for n in range(63))
    assert db.value(f"select count(*) from {tables} where {chain}") == 10


def test_statements_that_differ_in_literals_share_a_plan(db):
    sql = "select id + {}, '{}' from big where id = {} and kind > -{}"
    db.run(sql.format(1, "a", 1, 1))
    db.own_statistic("parse count (hard)")
    before = db.own_statistic("parse count (hard)")
    assert db.run(sql.format(20, "it''s", 300, 4)) == [(320, "it's")]
    assert db.own_statistic("parse count (hard)") == before


def test_sharing_changes_no_meaning(db):
    order = "select id, -id from small order by {} limit 1"
    assert [db.run(order.format(n)) for n in (1, 2, 1)] == [[(0, 0)], [(9, -9)], [(0, 0)]]
    assert [db.value(f"select 'abc'::varchar({n})") for n in (1, 2)] == ["a", "ab"]
    assert [db.value(f"select pg_typeof(-{n})::text") for n in (1, 2**31, 2**31 + 1, 2**64)] == [
        "integer", "integer", "bigint", "numeric"]
    assert [db.value(f"select -({n})") for n in (1, 2)] == [-1, -2]
    group = "select id / {} from small group by id / {} order by 1"
    assert db.run(group.format(5, 5)) == [(0,), (1,)]
    with raises("42803"):
        db.run(group.format(5, 6))
    assert db.run("select id from small where id = '1'") == [(1,)]
    with raises("22P02") as caught:
        db.run("select id from small where id = 'one'")
    assert caught[0].diag.statement_position == "33"


def test_a_shared_plan_reads_times_in_the_zone_of_its_session(db):
    sql = "select extract(epoch from timestamptz $$1970-01-02 00:00$$)"
    assert db.value(sql) == 86400
    db.run("set time zone 'Asia/Tokyo'")
    assert db.value(sql) == 86400 - 9 * 3600


def test_parameters_take_their_types_from_their_places(cluster):
    with closing(psycopg.connect(cluster.dsn(1), autocommit=True)) as connection:
        server = connection.pgconn
        server.prepare(b"", b"select $1, id + $2 from big where id = any($3) limit $4")
        described = server.describe_prepared(b"")
        assert [described.param_type(n) for n in range(4)] == [25, 23, 1007, 20]
        assert connection.execute(
            "select id from big where id = any(%s) order by id", ([9, 2],)
        ).fetchall() == [(2,), (9,)]


def test_oracle_functions_and_names(db):
    assert db.run(
        "select decode(a, 1, 'one', null, 'none', 'other'), decode(a, 2, 'two'), nvl(a, 0)"
        " from (values (1), (2), (null)) v (a)"
    ) == [("one", None, 1), ("other", "two", 2), ("none", None, 0)]
    assert db.run('select file#, "file#"+1, 6#3 from (select 1 file#) f where file#=1') == [
        (1, 2, 5)]


@pytest.mark.parametrize("sql, counter, expected", [
    ("select id from big order by note desc", "sorts (disk)",
     [(n,) for n in sorted(range(1, ROWS + 1), key=str, reverse=True)]),
    ("select count(distinct note), count(distinct kind) from big", "sorts (disk)", [(ROWS, 10)]),
    ("select count(*) from (select note from big except select 'note 1') s", "sorts (disk)",
     [(ROWS - 1,)]),
    ("select count(*), sum(n) from (select count(distinct id) n from big group by (id + 1) / 2) s",
     "hash tables spilled", [(ROWS // 2, ROWS)]),
    ("select count(*), count(a.id), count(b.id) from big a full join big b"
     " on a.note = 'note ' || nullif(b.id + 100, 200)", "hash tables spilled",
     [(ROWS + 101, ROWS, ROWS)]),
    ("select (select count(*) from big where kind = s.id and id in (select id + 1 from big))"
     " from small s where id < 2 order by id", "sorts (disk)", [(ROWS // 10,), (ROWS // 10 - 1,)]),
    ("with b as (select * from big) select sum(id) from b union all select count(note) from b",
     "temporary bytes written", [(ROWS * (ROWS + 1) // 2,), (ROWS,)]),
    ("update big set note = note returning id", "temporary bytes written",
     [(n,) for n in range(1, ROWS + 1)]),
    ("select count(*) from small where 'note ' || id in (select note from big)",
     "hash tables spilled", [(9,)]),
    ("select sum((select count(*) from big where note = 'note ' || s.id)) from small s",
     "hash tables spilled", [(9,)]),
    ("select count(note) from small left join big on note > name", "hash tables spilled",
     [(10 * ROWS,)]),
    ("with recursive r (n) as (select 0 union select (n + 1) % 3000 from r) select max(n) from r",
     "hash tables spilled", [(2999,)]),
    ("select min(n) from (select count(note) over () n from big) s", "temporary bytes written",
     [(ROWS,)]),
    ("select sum(n) from (select cardinality(array_agg(note)) n from big group by kind) s",
     "sorts (disk)", [(ROWS,)]),
], ids=["sort", "distinct", "except", "group", "join", "in", "with", "returning", "hashed-in",
        "correlated", "one-key", "recursive", "window", "array_agg"])
def test_work_past_its_memory_goes_to_disk(db, sql, counter, expected):
    assert db.run(sql) == expected
    assert db.own_statistic(counter) > 0


def test_a_sort_under_a_limit_stays_in_memory(db):
    assert db.run("select id from big order by -id limit 2 offset 1") == [(ROWS - 1,), (ROWS - 2,)]
    assert db.own_statistic("sorts (disk)") == 0


NESTINGS = {
    "sum": lambda n: "select 1" + " + 0" * n,
    "brackets": lambda n: "select " + "(" * n + "1" + ")" * n,
    "calls": lambda n: "select " + "abs(" * n + "1" + ")" * n,
    "casts": lambda n: "select 1" + "::int" * n,
    "not": lambda n: "select (" + "not " * (n // 2 * 2) + "true)::int",
    "case": lambda n: "select " + "case when true then " * n + "1" + " end" * n,
    "between": lambda n: "select " + "(" * (n // 2) + "true"
    + " between false and true)" * (n // 2) + "::int",
    "subqueries": lambda n: "select " + "(select " * n + "1" + ")" * n,
    "from": lambda n: "select a from (" * n + "select 1 a" + ") s" * n,
    "union": lambda n: "select 1" + " union select 1" * n,
}


@pytest.mark.parametrize("kind", NESTINGS)
def test_depth_is_bounded(db, kind):
    assert db.value(NESTINGS[kind](990)) == 1
    with raises("54001"):
        db.run(NESTINGS[kind](200_000))


def test_flat_lists_may_be_long(db):
    assert db.value("select count(*) from big where id in (" + "1, " * 5000 + "2)") == 2
    assert db.value("select count(*) from small where " + "id = 1 or " * 3000 + "id = 2") == 2
    assert db.value("select * from (select id from small) s where " + "id < 2 and " * 3000
                    + "id > 0") == 1


def test_size_is_bounded(db):
    with raises("54000"):
        db.run("select 1 in (" + "1," * 600_000 + "1)")
    with raises("54000"):
        db.run("select from " + ", ".join(f"small t{n}" for n in range(129)))
    with raises("54011"):
        db.run("select 1" + ", 1" * 2000)
    with raises("54011"):
        db.run("create table wide (" + ", ".join(f"c{n} int" for n in range(1601)) + ")")
    with raises("54023"):
        db.run("select concat(1" + ", 1" * 100 + ")")
    with raises("54000"):
        db.run("select 1" + " " * (64 << 20))
    with raises("54000"):
        db.run("insert into words select string_agg(md5(note), '') from big where id < 100")


@pytest.mark.parametrize("sql", [
    "select count(*) from generate_series(1, 1e15::bigint)",
    "select count(*) from big a, big b, big c",
    "with recursive r as (select 1 union all select * from r) select count(*) from r",
])
def test_a_long_statement_can_be_stopped(db, sql):
    db.run("set statement_timeout = 50")
    with raises("57014"):
        db.run(sql)


@pytest.mark.parametrize("sql", [
    "select id from small group by rollup (id)",
    "select small from small",
    "select (id, name) from small",
    "select * from small for share",
    "select * from (select * from small) s for update",
    "select (select max(small.id)) from small",
    "select sum(id) over (order by id rows 1 preceding exclude ties) from small",
    "select name collate \"de_DE\" from small",
    "explain (format json) select 1",
    "create index on small (id text_pattern_ops)",
])
def test_what_is_missing_says_so(db, sql):
    with raises("0A000"):
        db.run(sql)
