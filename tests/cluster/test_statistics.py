"""What ANALYZE records, and what the planner makes of it."""

import re

import pytest

NODES = 2
ROWS = 20000


@pytest.fixture(scope="module", autouse=True)
def tables(shared_cluster):
    for sql in [
        "create table orders (id int primary key, customer int, state text, placed date,"
        " price numeric(8, 2), note text, tags int[])",
        "insert into orders select n, n * 7919 % 500, case when n % 1000 = 0 then 'open' when"
        " n % 10 = 1 then 'lost' else 'done' end, date '2020-01-01' + n / 20, n % 1000 / 10.0,"
        " case when n % 4 = 0 then md5(n::text) end, array[n]"
        f" from generate_series(1, {ROWS}) n",
        "create index by_state on orders (state)",
        "create index by_customer on orders (customer)",
        "create index by_day on orders (placed)",
        "create view sales as select id, state as outcome, customer from orders",
        "analyze orders",
    ]:
        shared_cluster.run(2, sql)


def estimate(db, sql):
    return int(re.search(r"rows=(\d+)", db.plan(sql))[1])


def statistics(db, columns, table, column):
    return db.run(f"select {columns} from pg_stats where tablename = %s and attname = %s",
                  (table, column))


def test_pg_stats_shows_what_another_instance_found(db):
    def found(columns, column):
        [row] = statistics(db, columns, "orders", column)
        return row

    assert found("n_distinct, null_frac, avg_width, correlation", "id") == (-1, 0, 4, 1)
    assert found("n_distinct, most_common_vals", "customer") == (500, None)
    assert found("most_common_vals, most_common_freqs, histogram_bounds", "state") == (
        "{done,lost,open}", [0.899, 0.1, 0.001], None)
    assert found("null_frac, n_distinct, avg_width", "note") == (0.75, -0.25, 33)
    assert found("n_distinct, histogram_bounds", "tags") == (-1, None)
    [bounds] = found("histogram_bounds::int[]", "id")
    assert (bounds[0], bounds[len(bounds) // 2], bounds[-1]) == (1, ROWS // 2, ROWS)


@pytest.mark.parametrize("sql", [f"select * from orders where {condition}" for condition in [
    "state = 'lost'", "state <> 'done'", "state in ('open', 'lost')", "customer = 7",
    "customer in (1, 2, 3)", "id between 100 and 350", "15000 < id", "placed < '2020-03-01'",
    "placed >= date '2022-01-01'", "price > 90", "price < 2.5", "note is null",
    "note is not null", "note < '4'", "state = 'lost' or id <= 4000", "not (id > 500)",
    "state = 'done' and customer < 50",
]] + [
    "select * from sales where outcome = 'lost'",
    "select customer from sales group by customer",
    "select distinct state from orders",
    "select * from orders a join orders b on a.customer = b.customer where a.id <= 100",
    "select * from orders a join sales b on a.id = b.id and a.customer = b.customer",
])
def test_estimates_are_close(db, sql):
    assert estimate(db, sql) == pytest.approx(db.value(f"select count(*) from ({sql}) s"), rel=0.1)


@pytest.mark.parametrize("condition, expected", [
    ("state = 'open'", "using by_state"),
    ("state = 'done'", "Seq Scan"),
    ("state = 'open' and customer = 7", "using by_state"),
    ("state = 'lost' and customer = 7", "using by_customer"),
    ("placed > '2020-02-01'", "Seq Scan"),
    ("placed > '2022-09-01'", "using by_day"),
    ("placed > now()::date", "using by_day"),
])
def test_values_choose_the_index(db, condition, expected):
    assert expected in db.plan(f"select * from orders where {condition}")


def test_a_shared_plan_serves_only_literals_that_select_about_as_much(db):
    def run(state):
        counters = ("select value from v$mystat where name in"
                    " ('parse count (hard)', 'table scan blocks gotten') order by name")
        before = db.run(counters)
        db.run(f"select count(price) from orders where state = '{state}'")
        parses, blocks = (now - then for (then,), (now,) in zip(before, db.run(counters)))
        return parses, blocks > 0

    assert [run(state) for state in ("open", "done", "none", "done", "open")] == [
        (1, False), (1, True), (0, False), (0, True), (0, False)]


def test_statistics_change_the_order_of_joins(db):
    db.run("create table fact as select n % 1000 a, n / 20 b from generate_series(1, 20000) n")
    db.run("create table one as select n as id, n / 999 as mark from generate_series(0, 999) n")
    db.run("create table two as select n as id, n as mark from generate_series(0, 999) n")
    sql = ("select * from fact join one on one.id = a join two on two.id = b"
           " where one.mark = {} and two.mark < {}")

    def first_joined(*marks):
        return re.findall(r"Hash Cond: .*(one|two)\.id", db.plan(sql.format(*marks)))[-1]

    assert first_joined(0, 3) == first_joined(1, 900)
    db.run("analyze fact, one, two")
    assert (first_joined(0, 3), first_joined(1, 900)) == ("two", "one")


def test_64_tables_start_from_the_selective_one_and_follow_their_keys(db):
    tables = ", ".join(f"orders t{n * 37 % 64}" for n in range(64))
    chain = " and ".join(f"t{n}.id = t{n + 1}.id and t{n}.state <> 'lost'" for n in range(63))
    sql = f"select count(*) from {tables} where {chain} and t40.state = 'open'"
    text = db.plan(sql)
    assert "using by_state on orders t40" in text and text.count("using orders_pkey") == 63, text
    assert db.value(sql) == ROWS // 1000


def test_a_large_table_is_sampled(db):
    db.run("create table large as select n, n % 100 as few, nullif(n % 2, 0) as half,"
           " case when n % 500 = 0 then repeat('w', 300) end as wide"
           " from generate_series(1, 100000) n; analyze large")
    assert statistics(db, "n_distinct", "large", "n") == [(-1,)]
    assert statistics(db, "n_distinct", "large", "few") == [(100,)]
    assert statistics(db, "null_frac", "large", "half") == [(pytest.approx(0.5, abs=0.02),)]
    assert statistics(db, "avg_width, most_common_vals", "large", "wide") == [(301, None)]


def test_statistics_go_with_the_values_that_they_describe(db):
    def described():
        return db.value("select string_agg(attname, '') from pg_stats where tablename = 'brief'")

    db.run("create table brief as select 1 a, 2 b, 3 c; analyze brief")
    assert described() == "abc"
    db.run("alter table brief alter a type text, drop b, add d int")
    assert described() == "c"
    db.run("analyze brief")
    assert described() == "acd"
    db.run("truncate brief")
    assert described() is None


def test_only_a_reader_of_the_table_sees_its_statistics(cluster, db):
    db.run("create user clerk; grant insert, update on orders to clerk")
    clerk = cluster.connect(2, user="clerk")
    assert clerk.value("select count(*) from pg_stats") == 0
    db.run("grant select on orders to clerk")
    assert clerk.run("select distinct tablename from pg_stats") == [("orders",)]
