"""Rollback segments: the ring, cleanout, "snapshot too old", and transactions beyond the cache."""

import pytest

from harness import raises, wait_until
from workloads import block_table, growth_of, short_or_full

NODES = 2
SETTINGS = {"rollback_segments": 1, "rollback_max_size": "2M", "rollback_optimal_size": "512K"}
RING_BLOCKS = 256
SLOTS = 200


def ring(db, columns):
    [row] = db.run(f"select {columns} from v$rollstat")
    return row


def rewrite(db, table, times=1):
    """Each row's change fills an undo block."""
    for _ in range(times):
        db.run(f"update {table} set filler = translate(filler, 'xy', 'yx')")


def use_every_slot(db, laps):
    db.run("create table if not exists counter as select 0 as n")
    for _ in range(laps):
        db.run("begin; update counter set n = n + 1; commit;" * SLOTS)


def test_the_head_goes_round_in_order_and_grows_rather_than_enter_the_tail(cluster, db):
    block_table(db, "lapped", 4)
    block_table(db, "idle", 1)
    idle = cluster.connect(1)
    idle.run("begin; update idle set filler = 'open'")
    extends, size = ring(db, "extends, rssize")
    with raises("53100") as caught:
        rewrite(db, "lapped", RING_BLOCKS)
    assert "rollback_max_size" in caught[0].diag.message_hint
    assert ring(db, "status") == ("FULL",)
    assert ring(db, "extends")[0] > extends and size < ring(db, "rssize")[0] <= 2 << 20

    idle.run("rollback")
    assert idle.value("select length(filler) from idle") == 7000
    assert ring(db, "status") == ("ONLINE",)
    # A snapshot keeps SMON from shrinking the ring, which would number its extents anew.
    idle.run("begin isolation level repeatable read; select 1 from idle")
    rewrite(db, "lapped", RING_BLOCKS // 2)
    path = []
    for _ in range(RING_BLOCKS // 2):
        rewrite(db, "lapped")
        path.append(ring(db, "curext")[0])
    [extents] = ring(db, "extents")
    assert {(after - before) % extents for before, after in zip(path, path[1:])} == {0, 1}
    assert set(path) == set(range(extents))

    idle.run("commit")
    wait_until(lambda: ring(db, "rssize")[0] < 1100 << 10, "SMON to shrink the ring")
    assert ring(db, "shrinks")[0] > 0


def test_a_statement_that_fills_the_segment_fails_alone(db):
    block_table(db, "bulky", RING_BLOCKS + 10)
    db.run("begin; update bulky set filler = 'first' where id = 1")
    with raises("53100"):
        rewrite(db, "bulky")
    db.run("commit")
    assert db.run("select left(filler, 5), count(*) from bulky group by 1 order by 1") == [
        ("first", 1), ("xxxxx", RING_BLOCKS + 9)]
    assert db.run("update bulky set filler = 'second' where id < 50") == 49


def test_after_a_start_the_head_has_all_extents_that_no_prepared_transaction_has(make_cluster):
    cluster = make_cluster(1, SETTINGS | {"rollback_optimal_size": "2M"})
    db = cluster.connect(1)
    db.run("create table pending (n int)")
    db.run("begin; insert into pending values (1); prepare transaction 'in the first extent'")
    block_table(db, "bulky", 100)
    with raises("53100"):
        rewrite(db, "bulky", 3)
    cluster.stop(1)
    cluster.start(1)
    db = cluster.connect(1)
    rewrite(db, "bulky", 2)
    assert ring(db, "extends") == (0,)


def test_open_transactions_share_an_extent_and_never_a_block(cluster, db):
    db.run("create table shared (n int)")
    sessions = [cluster.connect(1) for _ in range(4)]
    db.run("alter system flush buffer_cache")
    wraps, = ring(db, "wraps")
    for session in sessions:
        session.run("begin; insert into shared values (1)")
    assert db.value("select count(*) from v$bh where class# = 16 and dirty = 'Y'") == 4
    assert ring(db, "xacts") == (4,) and ring(db, "wraps")[0] <= wraps + 1


def test_a_commit_cleans_out_cached_blocks_and_leaves_the_rest(db):
    block_table(db, "cleaned", 10)
    lock = "select id from cleaned for update"
    with growth_of(db) as grown:
        db.run(lock)
        db.run(lock)
    assert grown["commit cleanouts successfully completed"] == 20
    assert grown["delayed block cleanouts"] == 0

    for laps, upper_bounds in (0, 0), (3, 10):
        db.run(f"begin; {lock}")
        db.run("alter system flush buffer_cache")
        with growth_of(db) as grown:
            db.run("commit")
        assert grown["commit cleanouts successfully completed"] == 0
        use_every_slot(db, laps)
        with growth_of(db) as grown:
            db.run(lock)
        assert grown["delayed block cleanouts"] == 10
        assert grown["delayed block cleanouts with an upper bound"] == upper_bounds


@pytest.mark.parametrize("instance", [1, 2])
def test_snapshot_too_old_names_overwritten_undo(cluster, db, instance):
    table = f"overwritten{instance}"
    block_table(db, table, 20)
    reader = cluster.connect(instance)
    reader.run("begin isolation level repeatable read; select 1 from dual")
    rewrite(db, table, 2 * RING_BLOCKS // 20)
    with raises("72000") as caught:
        reader.run(f"select max(filler) from {table}")
    assert caught[0].diag.message_detail.startswith("Undo was overwritten in rollback segment 1 ")
    assert caught[0].diag.message_hint.startswith("Raise rollback_max_size")


def test_snapshot_too_old_names_an_overwritten_slot(cluster, db):
    """The block has not changed since the snapshot, but nothing is left to prove that."""
    block_table(db, "untouched", 1)
    block_table(db, "busy", 20)
    db.run("begin; update untouched set filler = 'new'")
    db.run("alter system flush buffer_cache")
    db.run("commit")
    reader = cluster.connect(1)
    reader.run("begin isolation level repeatable read; select 1 from dual")
    use_every_slot(db, 3)
    rewrite(db, "busy", 2 * RING_BLOCKS // 20)
    with raises("72000") as caught:
        reader.run("select filler from untouched")
    assert caught[0].diag.message_detail.startswith("The transaction slot was overwritten")
    assert "rollback_segments" in caught[0].diag.message_hint
    assert db.value("select filler from untouched") == "new"


def test_transactions_of_ten_times_the_cache(make_cluster):
    buffers = short_or_full(64, 2048)
    cluster = make_cluster(2, {"db_block_buffers": buffers, "log_file_size": "4M"})
    first, second = cluster.connect(1), cluster.connect(2)
    rows = 10 * buffers
    contents = "select left(filler, 1), count(*), sum(id) from large group by 1"
    committed = [("y", rows, rows * (rows + 1) // 2)]
    block_table(first, "large", rows)

    def change_everything():
        first.run("begin")
        rewrite(first, "large")
        first.run("update large set id = -id where id % 2 = 0")
        first.run("delete from large where id % 3 = 0")
        first.run(f"insert into large select id + {3 * rows}, filler from large where id % 5 = 0")
        assert first.value("select used_ublk from v$transaction") >= rows

    rewrite(first, "large")
    assert second.run(contents) == committed

    change_everything()
    assert second.run(contents) == committed
    first.run("rollback")
    assert first.run(contents) == committed

    change_everything()
    cluster.kill(1)
    assert second.run(contents) == committed
    wait_until(lambda: cluster.statistic(2, "dead transactions rolled back") == 1)
    assert cluster.statistic(2, "rollback changes - undo records applied") >= rows
    assert second.run(contents) == committed
    cluster.close_connections()
    cluster.check()


def test_a_transaction_takes_the_segment_with_the_fewest(make_cluster):
    cluster = make_cluster(1, {"rollback_segments": 4})
    db = cluster.connect(1)
    db.run("create table spread (n int)")
    for _ in range(4):
        cluster.connect(1).run("begin; insert into spread values (1)")
        for _ in range(3):  # By turns alone, all four would meet in one segment.
            db.run("insert into spread values (2)")
    assert db.run("select xacts from v$rollstat") == [(1,)] * 4
