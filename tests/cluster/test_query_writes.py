"""Writes at READ COMMITTED that meet another transaction's, on another instance."""

import pytest

from harness import PATIENCE, raises
from workloads import in_background, sid_of, wait_until_blocked

NODES = 2


@pytest.fixture
def after_waiting(cluster, db):
    """after_waiting(first, second): `second` waits for `first` to commit; gives its result."""
    db.run("drop table if exists stock")
    db.run("create table stock (id int primary key, amount int, note text)")
    db.run("insert into stock values (1, 10, 'a'), (2, 20, 'b')")

    def run(first, second):
        waiter = cluster.connect(2)
        sid = sid_of(waiter)
        db.run("begin")
        db.run(first)
        result = in_background(waiter.run, second)
        wait_until_blocked(cluster.connect(1), 2, sid, result)
        db.run("commit")
        return result.result(PATIENCE)

    return run


def contents(db):
    return db.run("select * from stock order by id")


def test_an_update_goes_on_if_its_search_still_holds(db, after_waiting):
    assert after_waiting(
        "update stock set amount = 11, note = 'new' where id = 1",
        "update stock set amount = amount * 2 where id = 1 returning *") == [(1, 22, "new")]


def test_a_condition_that_moved_into_a_locking_subquery_is_part_of_its_search(after_waiting):
    assert after_waiting(
        "update stock set amount = 11 where id = 1",
        "select * from (select * from stock for update) s where amount = 10") == []


def test_a_restart_undoes_what_the_statement_had_done(db, after_waiting):
    assert after_waiting(
        "update stock set amount = 25 where id = 2",
        "update stock set amount = amount + 1 where amount > 0 returning amount") == [(11,), (26,)]
    assert contents(db) == [(1, 11, "a"), (2, 26, "b")]


def test_a_column_that_a_join_or_a_subquery_reads_is_searched(db, after_waiting):
    change = "update stock set amount = amount + 10"
    assert after_waiting(
        change, "update stock set note = 'x' from (values (20)) v (n) where amount = n") == 1
    assert after_waiting(change, "delete from stock where exists (select where amount = 30)") == 1
    assert contents(db) == [(2, 40, "b")]


def test_for_update_returns_the_row_as_it_is_now(after_waiting):
    assert after_waiting(
        "update stock set amount = 11 where id = 1",
        "select id, amount + 1, n from stock, generate_series(1, 2) n where id = 1 for update"
    ) == [(1, 12, 1), (1, 12, 2)]


def test_an_update_finds_a_changed_row_that_its_subquery_locked(after_waiting):
    assert after_waiting(
        "update stock set amount = 11 where id = 1",
        "update stock set amount = amount + 1"
        " where id = (select id from stock where id = 1 for update) returning amount") == [(12,)]


def test_for_update_sorts_again_if_a_key_changed(after_waiting):
    assert after_waiting(
        "update stock set amount = 30 where id = 1",
        "select id from stock order by amount limit 1 for update") == [(2,)]


def test_an_upsert_updates_the_row_that_was_pending(db, after_waiting):
    upsert = ("insert into stock values (3, 1) on conflict (id)"
              " do update set amount = stock.amount + excluded.amount returning amount")
    assert after_waiting(upsert, upsert) == [(2,)]
    assert after_waiting(upsert, upsert) == [(4,)]
    assert after_waiting("delete from stock where id = 3", upsert) == [(1,)]
    assert after_waiting("insert into stock values (4)",
                         "insert into stock values (4), (5) on conflict do nothing") == 1
    assert [row[0] for row in contents(db)] == [1, 2, 3, 4, 5]


@pytest.mark.usefixtures("after_waiting")
def test_a_serializable_upsert_fails_on_a_row_that_it_cannot_see(cluster, db):
    db.run("begin isolation level serializable")
    contents(db)
    cluster.run(2, "insert into stock values (3)")
    with raises("40001"):
        db.run("insert into stock values (3) on conflict do nothing")


def test_workers_that_skip_locked_rows_take_each_job_once(cluster, db):
    db.run("create table jobs (id int primary key, taken boolean)")
    db.run("insert into jobs select n, false from generate_series(1, 100) n")

    def work(connection):
        taken = []
        while rows := connection.run(
                "update jobs set taken = true where id = (select id from jobs where not taken"
                " order by id limit 1 for update skip locked) returning id"):
            taken += rows
        return taken

    workers = [in_background(work, cluster.connect(1 + n % 2)) for n in range(4)]
    taken = [job for worker in workers for (job,) in worker.result(PATIENCE)]
    assert sorted(taken) == list(range(1, 101))
