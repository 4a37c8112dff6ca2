"""What a consistent read costs across instances: CR copies, and questions about undo."""

import pytest

from workloads import growth

NODES = 2
SETTINGS = {"_fairness_threshold": 0}
RECEIVED = "global cache cr blocks received"
REUSED = "global cache cr copies reused"
UNDO_CALLS = "block server undo requests"
OUTCOME_CALLS = "block server tx requests"


@pytest.fixture
def pair(cluster):
    """Sessions on both instances. The first holds a table of 100 rows in one block."""
    first, second = cluster.connect(1), cluster.connect(2)
    first.run("create table t (id int primary key, value int)")
    first.run("insert into t select n, 0 from generate_series(1, 100) n")
    second.run("update t set value = 0 where id = 100")
    second.run("select 1 from gv$sysstat, v$bh, dba_objects limit 1")
    first.run("update t set value = 0 where id = 100")
    yield first, second
    second.run("rollback")
    first.run("rollback")
    first.run("drop table t")


def copies(session):
    return session.run(
        "select count(*), min(lru_flag) from x$bh, dba_objects"
        " where obj = object_id and object_name = 't' and state = 3")[0]


def test_a_copy_serves_its_snapshot_and_no_later_one(pair):
    first, second = pair
    second.run("begin isolation level repeatable read")
    assert second.value("select sum(value) from t") == 0
    first.run("update t set value = 1 where id = 1")
    with growth(first) as grown:
        assert second.value("select sum(value) from t") == 0
    assert grown[2, REUSED] == 1 and grown[2, RECEIVED] == 1  # The segment's header.
    second.run("commit")
    with growth(first) as grown:
        assert second.value("select sum(value) from t") == 1
    assert grown[2, REUSED] == 0 and grown[2, RECEIVED] == 2


def test_a_block_has_one_copy_which_is_among_the_first_victims(pair):
    first, second = pair
    assert second.value("select sum(value) from t") == 0
    before = copies(second)
    for value in range(1, 6):
        first.run("update t set value = %s where id = 1", (value,))
        assert second.value("select sum(value) from t") == value
    assert copies(second) == before and before[0] >= 1 and before[1] == 4


def test_an_old_snapshot_sees_its_own_change_after_the_block_has_left(pair):
    first, second = pair
    second.run("begin isolation level repeatable read")
    assert second.value("select sum(value) from t") == 0
    second.run("update t set value = 5 where id = 2")
    first.run("update t set value = 1 where id = 1")
    assert second.value("select sum(value) from t") == 5


def test_a_range_of_an_index_reads_a_block_once(pair):
    first, second = pair
    with growth(first) as grown:
        assert len(second.run("select value from t where id between 11 and 20 order by id")) == 10
    assert grown[2, "table fetch by rowid"] >= 10 and grown[2, RECEIVED] <= 2


def test_undo_comes_many_records_at_a_time(pair):
    first, second = pair
    first.run("begin")
    for _ in range(50):
        first.run("update t set value = value + 1 where id = 1")
    second.run("update t set value = 7 where id = 2")
    with growth(first) as grown:
        assert second.value("select sum(value) from t") == 7
    assert grown[1, UNDO_CALLS] == 1


def test_a_commit_whose_block_has_left_is_reported(pair):
    first, second = pair
    first.run("begin")
    first.run("update t set value = 1 where id = 1")
    second.run("update t set value = 7 where id = 2")
    first.run("commit")
    with growth(first) as grown:
        assert second.value("select sum(value) from t") == 8
    assert grown[1, OUTCOME_CALLS] == 0


def test_a_purge_takes_a_busy_block_back_once(cluster):
    """With the horizon held back, it must not fetch the block's undo again for each entry."""
    reader, first, second = cluster.connect(1), cluster.connect(1), cluster.connect(2)
    first.run("create table busy (id int, key text, value int)")
    first.run("create index on busy (key)")
    first.run("insert into busy select n, lpad(n::text, 40, '0'), 0 from generate_series(1, 60) n")
    first.run("delete from busy where id <= 30")
    reader.run("begin isolation level repeatable read")
    assert reader.value("select count(*) from busy") == 30
    for turn in range(100):
        (first, second)[turn % 2].run("update busy set value = value + 1 where id = 60")
    with growth(first) as grown:
        second.run("insert into busy select n, lpad(n::text, 40, '0'), 0"
                   " from generate_series(61, 200) n")
    assert grown[2, "leaf node splits"] + grown[2, "dead index entries dropped"] > 0
    # The leaf fills twice at most, and a purge takes a sample before it looks at all.
    assert grown[1, UNDO_CALLS] <= 2 * 2 * 50
