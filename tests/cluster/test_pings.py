"""Lock elements: what covers a block, and how pings are counted."""

from harness import wait_until
from workloads import block_table, growth_of

NODES = 2
SETTINGS = {"log_checkpoint_timeout": 86400}


def object_of(db, table):
    return db.value("select data_object_id from dba_objects where object_name = %s", (table,))


def pings_of(db, table):
    """True, false and soft."""
    return db.run("select true_pings, false_pings, soft_pings from v$object_ping where objd = %s",
                  (object_of(db, table),))


def blocks_of(db, table, columns):
    return db.run(f"select {columns} from v$bh where objd = %s and block_kind = 'heap'"
                  " order by block#", (object_of(db, table),))


def change(db, table, id):
    assert db.run(f"update {table} set filler = upper(filler) where id = {id}") == 1


def test_blocks_are_dealt_out_over_hashed_elements(db):
    block_table(db, "hashed", 24, "with (gc_locks = 3, gc_group = 2)")
    block_table(db, "releasable", 24)
    elements = {}
    for block, element in blocks_of(db, "hashed", "block#, lock_element_name"):
        assert elements.setdefault(block // 2 % 3, element) == element
    classes = dict(db.run("select lock_element_name, class from v$lock_element"))
    assert [classes[name] for name in set(elements.values())] == ["shared"] * 3
    own = {name for name, in blocks_of(db, "releasable", "lock_element_name")}
    assert [classes[name] for name in own] == ["releasable"] * 24
    db.run("alter system flush buffer_cache")
    assert not own & {name for name, in db.run("select lock_element_name from v$lock_element")}


def test_true_and_soft_pings_are_counted_by_block_and_by_object(cluster, db):
    other = cluster.connect(2)
    block_table(db, "plain", 3)
    with growth_of(db, "select name, blocks from v$dbwr_queue") as grown:
        change(other, "plain", 1)
    assert grown["ping"] >= 1 and grown["checkpoint"] == grown["aged"] == 0
    db.run("checkpoint")
    change(other, "plain", 2)
    assert blocks_of(db, "plain", "status, forced_writes, false_pings, soft_pings") == [
        ("cr", 1, 0, 0), ("cr", 0, 0, 1), ("xcur", 0, 0, 0)]
    assert db.run("select forced_writes, soft_pings from v$ping where name = 'plain'"
                  " order by block#") == [(1, 0), (0, 1)]
    # Buffers that are no longer current are the next victims.
    assert db.run("select lru_flag from x$bh where obj = %s and state = 3",
                  (object_of(db, "plain"),)) == [(4,), (4,)]

    db.run("alter system flush buffer_cache")
    assert pings_of(db, "plain") == [(1, 0, 1)]
    number = object_of(db, "plain")
    db.run("drop table plain")
    wait_until(lambda: not db.run("select 1 from v$object_ping where objd = %s", (number,)))


def test_a_copy_keeps_its_place_unless_copies_are_frozen(cluster, db):
    block_table(db, "thawed", 1)
    db.run("alter system set _db_aging_freeze_cr = false")
    change(cluster.connect(2), "thawed", 1)
    db.run("alter system reset _db_aging_freeze_cr")
    assert db.run("select lru_flag from x$bh where obj = %s and state = 3",
                  (object_of(db, "thawed"),)) == [(0,)]


def test_a_hashed_element_pings_falsely(cluster, db):
    block_table(db, "coarse", 3, "with (gc_locks = 1)")
    with growth_of(db, "select name, value from v$sysstat") as grown:
        change(cluster.connect(2), "coarse", 2)
    assert grown["global cache false pings"] >= 2
    assert blocks_of(db, "coarse", "forced_writes, false_pings") == [(1, 1), (1, 0), (1, 1)]
    assert pings_of(db, "coarse") == [(1, 2, 0)]
    assert db.value("select count(*) from v$false_ping where name = 'coarse'") == 2


def test_a_block_that_is_only_read_comes_to_be_shared(cluster, db):
    other = cluster.connect(2)
    block_table(db, "popular", 1)
    read = "select length(filler) from popular"
    for _ in range(10):
        change(db, "popular", 1)
        other.run(read)
    assert blocks_of(db, "popular", "status") == [("xcur",)]

    with growth_of(db, "select 'converts', fairness_down_converts from v$bsp") as grown:
        wait_until(lambda: other.run(read) and
                   blocks_of(other, "popular", "status").count(("scur",)) == 1)
    assert grown["converts"] >= 1
    assert blocks_of(db, "popular", "status, dirty") == [("scur", "N")]
    assert pings_of(db, "popular") == []
    with growth_of(other) as grown:
        other.run(read)
    assert grown["global cache cr blocks received"] == 0


def test_explain_analyze_counts_reads_cr_blocks_and_pings(cluster, db):
    other = cluster.connect(2)

    def totals(sql):
        lines = (line.split(": ") for line, in other.run(f"explain analyze {sql}"))
        return {parts[0]: int(parts[1]) for parts in lines if parts[-1].isdigit()}

    block_table(db, "explained", 6)
    read = totals("select count(*) from explained")
    assert read["CR Blocks Received"] >= 6 and read["Pings On Other Instances"] == 0
    written = totals("update explained set filler = upper(filler)")
    assert written["Pings On Other Instances"] >= 6 and written["Blocks Read"] >= 6
    again = totals("update explained set filler = lower(filler)")
    assert again["Pings On Other Instances"] == again["Blocks Read"] == 0
