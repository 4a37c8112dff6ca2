"""The rules of replacement, pools and DBWR, as SQL shows them. Each row fills a block."""

from contextlib import contextmanager

import pytest

from workloads import block_table, growth_of

NODES = 1
BUFFERS = 256
POOL = 64
SETTINGS = {"db_block_buffers": BUFFERS + 2 * POOL, "buffer_pool_keep": POOL,
            "buffer_pool_recycle": POOL, "_db_aging_touch_time": 0, "small_table_threshold": 50,
            "db_file_multiblock_read_count": 8}
HUGE = 10 * SETTINGS["db_block_buffers"]
HOT, AUXILIARY = 8, 4  # x$bh.lru_flag


@pytest.fixture(scope="module", autouse=True)
def tables(shared_cluster):
    db = shared_cluster.connect(1)
    block_table(db, "huge", HUGE)
    block_table(db, "small", 40)
    block_table(db, "other", 40)


@pytest.fixture
def db(cluster):
    connection = cluster.connect(1)
    connection.run("alter system flush buffer_cache")
    return connection


def reads(db, sql):
    """The blocks of tables that a query has to read."""
    db.run(f"explain {sql}")  # Loads the dictionary.
    with growth_of(db) as grown:
        db.run(sql)
    return grown["physical reads"]


def scan(table):
    return f"select max(length(filler)) from {table}"


def flood(db, first=1, count=3 * BUFFERS):
    """Reads blocks once each, through the index, so that they do not count as a scan's."""
    with growth_of(db) as grown:
        db.run("".join(f"select length(filler) from huge where id = {id};"
                       for id in range(first, first + count)))
    assert grown["physical reads"] >= count


def buffers(db, table, columns="count(*)"):
    """Of the table's blocks with rows, and its header."""
    return db.run(f"select {columns} from x$bh join dba_objects on obj = data_object_id"
                  " where object_name = %s", (table,))


def test_a_hot_set_outlasts_a_scan_of_ten_times_the_cache(db):
    flood(db)
    db.run(scan("small"))
    assert reads(db, scan("huge")) > HUGE - BUFFERS
    assert reads(db, scan("small")) == 0


def test_a_large_scan_reads_runs_and_recycles_their_buffers(db):
    events = "select coalesce(sum(total_waits), 0) from v$session_event" \
             " where sid = pg_backend_pid() and event = 'db file scattered read'"
    flood(db)
    assert reads(db, scan("huge")) > HUGE - BUFFERS
    assert (HUGE - BUFFERS) / 8 <= db.value(events) < HUGE / 7
    db.run("alter system flush buffer_cache")
    db.run(scan("huge"))
    assert buffers(db, "huge", "lru_flag").count((AUXILIARY,)) > BUFFERS * 3 // 4
    # They are the first victims, though the blocks that come next are newer.
    db.run(scan("small"))
    flood(db, count=100)
    assert reads(db, scan("small")) == 0


@pytest.mark.parametrize("options, kept", [("", False), ("with (cache = true)", True)])
def test_the_cache_option_keeps_what_a_large_scan_reads(db, options, kept):
    block_table(db, "middling", 100, options)
    db.run("alter system flush buffer_cache")
    flood(db)
    db.run(scan("middling"))
    assert (reads(db, scan("middling")) == 0) == kept
    db.run("drop table middling")


def test_a_hit_counts_and_takes_no_list_latch(db):
    latch = "select gets from v$latch where name = 'cache buffers lru chain'"
    db.run(scan("small"))
    before = db.value(latch)
    for _ in range(5):
        db.run(scan("small"))
    assert db.value(latch) - before < 40
    assert buffers(db, "small", "tch, lru_flag").count((6, 0)) >= 40


def test_touched_blocks_get_another_chance_with_half_their_count(db):
    for _ in range(6):
        db.run(scan("small"))
    for _ in range(2):
        db.run(scan("other"))
    flood(db)
    assert buffers(db, "small", "tch, lru_flag").count((3, HOT)) >= 40
    assert buffers(db, "other") == [(0,)]


@contextmanager
def parameter(db, name, value):
    db.run(f"alter system set {name} = {value}")
    try:
        yield
    finally:
        db.run(f"alter system reset {name}")


def test_the_criterion_and_the_stay_count_change_online(db):
    with parameter(db, "_db_aging_hot_criteria", 5), parameter(db, "_db_aging_stay_count", 4):
        for _ in range(12):
            db.run(scan("small"))
        for _ in range(5):
            db.run(scan("other"))
        flood(db)
    assert buffers(db, "small", "tch, lru_flag").count((4, HOT)) >= 40
    assert buffers(db, "other") == [(0,)]


@pytest.mark.parametrize("cool_count", [1, 2])
def test_a_buffer_that_crosses_the_midpoint_is_cooled(db, cool_count):
    """More buffers earn another chance than the hot side holds."""
    block_table(db, "warm", BUFFERS * 3 // 4, "with (cache = true)")
    db.run("alter system flush buffer_cache")
    with parameter(db, "_db_aging_cool_count", cool_count):
        for _ in range(10):
            db.run(scan("warm"))
        flood(db, count=BUFFERS // 4 + 8)
    states = buffers(db, "warm", "tch, lru_flag")
    db.run("drop table warm")
    assert states.count((5, HOT)) > BUFFERS // 3
    assert states.count((cool_count, 0)) > BUFFERS // 8


def test_the_threshold_decides_which_scans_are_large(db):
    flood(db)
    with parameter(db, "small_table_threshold", 20):
        db.run(scan("small"))
        assert reads(db, scan("small")) > 20
    db.run(scan("small"))
    assert reads(db, scan("small")) == 0


def test_keep_and_recycle_are_apart_from_the_default_pool(db):
    block_table(db, "kept", 40, "with (buffer_pool = 'keep')")
    block_table(db, "recycled", 400, "with (buffer_pool = 'recycle', cache = true)")
    db.run("alter system flush buffer_cache")
    db.run(scan("kept"))
    flood(db)
    db.run(scan("small"))
    assert reads(db, scan("recycled")) >= 400
    assert reads(db, scan("kept")) == reads(db, scan("small")) == 0
    assert buffers(db, "kept", "distinct pool") == [("KEEP",)]
    assert buffers(db, "recycled", "distinct pool") == [("RECYCLE",)]
    pools = dict(db.run("select name, set_msize from v$buffer_pool_statistics"))
    assert pools == {"DEFAULT": BUFFERS, "KEEP": POOL, "RECYCLE": POOL}

    db.run("alter table kept set (buffer_pool = 'default')")
    db.run("alter system flush buffer_cache")
    db.run(scan("kept"))
    assert buffers(db, "kept", "distinct pool") == [("DEFAULT",)]


def test_each_reason_to_write_has_its_queue(db):
    queues = "select name, blocks from v$dbwr_queue"
    with growth_of(db, queues) as grown:
        block_table(db, "written", 20)
        db.run("checkpoint")
    assert grown["checkpoint"] >= 20 and grown["aged"] == grown["ping"] == 0
    with growth_of(db, queues) as grown:
        db.run("update huge set filler = upper(filler) where id <= %s", (2 * BUFFERS,))
    assert grown["aged"] >= BUFFERS

    db.run("checkpoint")
    db.run("update written set filler = 'changed'")
    with growth_of(db, queues) as grown:
        db.run("drop table written")
        db.run("checkpoint")
    assert grown["drop"] >= 20
    assert db.run("select 1 from v$bh where dirty = 'Y'") == []
