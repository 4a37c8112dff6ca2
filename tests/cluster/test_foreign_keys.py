"""Foreign keys, with parent and child changed on different instances."""

import io
import random

import psycopg2
import pytest

from harness import raises
from workloads import in_background, sid_of, wait_until_blocked

NODES = 2


def family(db, actions=""):
    db.run("drop table if exists parent, child cascade")
    db.run("create table parent (id bigint primary key, note text)")
    db.run(f"create table child (id int, parent int default 3 references parent {actions})")
    db.run("insert into parent values (1), (2), (3); insert into child values (1, 1), (2, null)")


def test_references_are_checked(db, other):
    family(db)
    for sql in ["insert into child values (3, 4)", "update child set parent = 4",
                "insert into child values (3, 4) on conflict do nothing",
                "delete from parent", "update parent set id = 4 where id = 1"]:
        with raises("23503"):
            other.run(sql)
    with raises("23503"):
        other.cursor().copy_from(io.StringIO("3\t1\n4\t9\n"), "child")
    assert other.run("update parent set note = 'x'") == 3
    assert other.run("delete from parent where id > 1") == 2
    assert db.run("select * from child order by id") == [(1, 1), (2, None)]


@pytest.mark.parametrize("action, updated, deleted", [
    ("cascade", [(9,)], []), ("set null", [(None,)], [(None,)]), ("set default", [(3,)], [(3,)])])
def test_actions(db, other, action, updated, deleted):
    family(db, f"on update {action} on delete {action}")
    other.run("begin; update parent set id = 9 where id = 1")
    assert other.run("select parent from child where id = 1") == updated
    other.run("rollback; delete from parent where id = 1")
    assert db.run("select parent from child where id = 1") == deleted


def test_a_table_refers_to_itself(db):
    db.run("""create table tree (a int, b text, up_b text, up_a int,
        foreign key (up_b, up_a) references tree (b, a) match full on delete cascade,
        primary key (a, b))""")
    db.run("""insert into tree select g, 'x', case when g < 50 then 'x' end, nullif(g, 50) + 1
        from generate_series(1, 50) g""")
    with raises("23503"):
        db.run("insert into tree values (0, 'x', null, 1)")
    db.run("delete from tree where a = 40")
    assert db.value("select count(*) from tree") == 10


@pytest.mark.parametrize("ending", ["commit", "rollback"])
@pytest.mark.parametrize("order", [1, -1])
def test_the_second_waits_for_the_first(cluster, db, other, ending, order):
    family(db)
    first, second = ["insert into child values (3, 2)", "delete from parent where id = 2"][::order]
    db.run("begin; " + first)
    other.run("update parent set note = 'free' where id = 1; insert into child values (4, 1)")
    sid = sid_of(other)
    waiting = in_background(other.run, second)
    wait_until_blocked(cluster.connect(1), 2, sid, waiting)
    db.run(ending)
    if ending == "rollback":
        assert waiting.result() == 1
    else:
        with raises("23503"):
            waiting.result()


def test_a_large_load_holds_few_locks_and_still_protects_its_keys(db, other):
    family(db)
    db.run("insert into parent select generate_series(4, 5000)")
    db.run("begin; insert into child select id, id from parent")
    assert db.value("select count(*) from v$lock") < 1100
    other.run("set lock_timeout = 20")
    with raises("55P03"):
        other.run("delete from parent where id = 5000")
    db.run("rollback")


def test_no_orphan_comes_of_a_race(cluster, db):
    family(db, "on delete cascade")

    def churn(session, seed):
        chance = random.Random(seed)
        for _ in range(150):
            try:
                session.run(chance.choice([
                    "insert into child values (0, %s)", "insert into parent values (%s)",
                    "delete from parent where id = %s"]), (chance.randint(1, 3),))
            except (psycopg2.IntegrityError, psycopg2.errors.DeadlockDetected):
                pass
            assert session.run(
                "select * from child where parent > 0 and parent not in (select id from parent)"
            ) == []

    for worker in [in_background(churn, cluster.connect(1 + n % 2), n) for n in range(3)]:
        worker.result()


def test_ddl_cannot_break_a_key(db, other):
    family(db)
    for sql, sqlstate in [
        ("drop table parent", "2BP01"), ("alter table parent drop id", "2BP01"),
        ("alter table parent drop constraint parent_pkey", "2BP01"), ("truncate parent", "0A000"),
        ("alter table child alter parent type text", "0A000"),
        ("alter table child add foreign key (id) references parent (note)", "42830"),
        ("alter table child add note text references parent", "42804"),
        ("alter table child add stray int default 7 references parent", "23503"),
    ]:
        with raises(sqlstate):
            other.run(sql)
    db.run("truncate parent cascade")
    assert other.run("select * from child") == []
    db.run("drop table parent cascade")
    assert other.run("insert into child values (1, 1)") == 1
