"""Faults of the disk: it fills up, or a block rots."""

import re
import struct
import subprocess

import psycopg2
import pytest

from harness import raises, require, wait_until

ROWS = "insert into {} select n, repeat('x', 1000) from generate_series(1, 500) n"


@pytest.fixture
def small_disk(tmp_path):
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=40m", "tmpfs", tmp_path],
                             capture_output=True)
    require(mounted.returncode == 0, "mounting a file system needs root")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


def fill_up(db):
    """Returns how many statements went through."""
    for done in range(200):
        try:
            db.run(ROWS.format("filler"))
        except psycopg2.Error as error:
            assert error.pgcode == "53100", error
            return done
    raise AssertionError("the disk never filled up")


def test_a_full_disk_fails_statements_until_there_is_room(small_disk, make_cluster):
    ballast = small_disk / "ballast"
    ballast.write_bytes(bytes(16 << 20))
    cluster = make_cluster(2, {"image": small_disk / "image", "log_file_size": "2M"})
    cluster.run(1, "create table filler (id int, padding text)")
    done = fill_up(cluster.connect(1))
    done += fill_up(cluster.connect(2))
    cluster.stop(1)
    cluster.start(1)
    assert cluster.value(2, "select count(*) from filler") == 500 * done

    ballast.unlink()
    for number in (1, 2):
        cluster.run(number, ROWS.format("filler"))
    assert cluster.value(1, "select count(*) from filler") == 500 * (done + 2)
    cluster.check()


def test_a_rollback_segment_that_a_full_disk_stops_shows_as_full(small_disk, make_cluster):
    cluster = make_cluster(1, {"image": small_disk / "image", "log_file_size": "2M",
                               "rollback_segments": 1})
    db, idle = cluster.connect(1), cluster.connect(1)
    db.run("create table filler (id int, padding text)")
    db.run("create table kept as select n, repeat('x', 7000) as pad from generate_series(1, 2) n")
    fill_up(db)
    idle.run("begin; update kept set pad = translate(pad, 'xy', 'yx') where n = 1")
    rewrite = "update kept set pad = translate(pad, 'xy', 'yx') where n = 2"
    with raises("53100"):
        for _ in range(5000):
            db.run(rewrite)
    assert db.value("select status from v$rollstat") == "FULL"
    idle.run("commit")
    assert db.value("select status from v$rollstat") == "ONLINE"
    assert db.run(rewrite) == 1


def test_a_corrupt_block_costs_only_its_table(make_cluster):
    cluster = make_cluster(1, {"log_file_size": "1M"})
    for table in ("rotten", "sound"):
        cluster.run(1, f"create table {table} (note text)")
        cluster.run(1, f"insert into {table} values ('the row of {table}')")
    object_id = cluster.value(1, "select object_id from dba_objects where object_name = 'rotten'")
    cluster.stop(1)
    position = cluster.flip_bit(b"the row of rotten")

    cluster.start(1)
    with raises("XX001") as caught:
        cluster.run(1, "select * from rotten")
    block = re.search(rf"block (\d+) of object {object_id} is corrupt", str(caught[0]))[1]
    start = re.search(r"at byte (\d+)", cluster.paraserv("dump", "--block", block).stdout)[1]
    assert 0 <= position - int(start) < 8192
    cluster.run(1, "insert into sound values ('another')")
    assert cluster.value(1, "select count(*) from sound") == 2


def spoil_block(cluster, address):
    """Finds the block as docs/format.md says."""
    with open(cluster.image, "r+b") as image:
        threads, thread_size, body, stripe = struct.unpack("<44xIQ16xQQ", image.read(88))
        image.seek(body + min(threads, address // stripe + 1) * thread_size + address * 8192 + 4000)
        image.write(b"rot")


REPAIRS = {
    "drop": ("rotten", "drop table rotten; create table rotten (id int primary key, note text)", 0),
    "truncate": ("rotten", "truncate rotten", 0),
    "index": ("by_note", "drop index by_note; create index by_note on rotten (note)", 1),
    "key": ("rotten_pkey", "alter table rotten drop constraint rotten_pkey; "
            "alter table rotten add primary key (id)", 1),
}


@pytest.mark.parametrize("block", [0, 1], ids=["header", "content"])
@pytest.mark.parametrize("repair", REPAIRS)
def test_a_corrupt_object_can_be_replaced(make_cluster, repair, block):
    name, statements, rows_left = REPAIRS[repair]
    cluster = make_cluster(1, {"log_file_size": "1M"})
    cluster.run(1, "create table rotten (id int primary key, note text)")
    cluster.run(1, "create index by_note on rotten (note)")
    cluster.run(1, "insert into rotten values (0, 'old')")
    first = cluster.value(1, "select block_id from dba_extents "
                          "where segment_name = %s and extent_id = 0", [name])
    cluster.stop(1)
    spoil_block(cluster, first + block)
    found = cluster.paraserv("check", expect=1)
    assert f"block {first + block} is corrupt" in found.stdout
    assert "Restore a backup" in found.stderr
    assert block == 0 or f'"{name}": block {first + block} ' in found.stdout

    cluster.start(1)
    with raises("XX001"):
        cluster.run(1, "insert into rotten select n, n from generate_series(1, 20000) n")
    for statement in statements.split("; "):
        cluster.run(1, statement)
    cluster.run(1, "insert into rotten values (-1, 'new')")
    assert cluster.value(1, "select count(*) from rotten where note in ('old', 'new')") \
        == rows_left + 1
    cluster.stop(1)
    found = cluster.paraserv("check", expect=None)  # the block stays bad until it is used again
    assert "is clean" in found.stdout or "No table or index has suffered" in found.stderr


TABLES = ("first", "rotten", "second", "mouldy", "third")


@pytest.fixture
def half_done(make_cluster):
    """Instance 1 has an open transaction, which has changed a row of each table on the disk."""
    cluster = make_cluster(2, {"log_file_size": "1M", "rollback_segments": 1})
    for table in TABLES:
        cluster.run(1, f"create table {table} (note text)")
        cluster.run(1, f"insert into {table} values ('old')")
    db = cluster.connect(1)
    db.run("begin")
    for table in TABLES:
        db.run(f"update {table} set note = 'the row of {table}'")
    cluster.run(1, "checkpoint")
    return cluster, db


def rot(cluster):
    for text in (b"the row of rotten", b"the row of mouldy"):
        cluster.flip_bit(text)


def heal(cluster):
    for text in (b"The row of rotten", b"The row of mouldy"):
        cluster.flip_bit(text)


def assert_only_the_corrupt_tables_are_lost(cluster, number):
    for table in ("first", "second", "third"):
        assert cluster.value(number, f"update {table} set note = note || '!' returning note") \
            == "old!"
    for table in ("rotten", "mouldy"):
        with raises("XX001"):
            cluster.run(number, f"select * from {table}")


def wait_for_failed_rollback(cluster, number):
    wait_until(lambda: re.search(r"SMON could not .* is corrupt.* DROP or TRUNCATE",
                                 cluster.alert_log(number)), "the failed rollback")


def wait_for_free_slots(cluster):
    wait_until(lambda: cluster.value(1, "select sum(xacts) from v$rollstat") == 0, "the slot")


def test_an_instance_starts_though_its_rollback_meets_corrupt_blocks(half_done):
    cluster, _ = half_done
    cluster.stop(2)
    cluster.kill(1)
    rot(cluster)
    cluster.start(1)
    assert_only_the_corrupt_tables_are_lost(cluster, 1)
    wait_for_failed_rollback(cluster, 1)

    cluster.run(1, "drop table second")
    cluster.run(1, "drop table rotten")
    cluster.run(1, "truncate mouldy")
    wait_until(lambda: cluster.statistic(1, "orphan segments dropped") == 3, "the sweep")
    wait_for_free_slots(cluster)
    assert cluster.value(1, "select note from first") == "old!"


def test_a_survivor_finishes_a_rollback_once_the_blocks_can_be_read(half_done):
    cluster, _ = half_done
    rot(cluster)
    cluster.kill(1)
    wait_for_failed_rollback(cluster, 2)
    assert_only_the_corrupt_tables_are_lost(cluster, 2)

    heal(cluster)
    wait_until(lambda: "rolled back transaction" in cluster.alert_log(2), "the rollback")
    assert cluster.value(2, "select note from rotten") == "old"
    cluster.check()


def test_a_rollback_that_meets_corrupt_blocks_frees_the_other_tables(half_done):
    cluster, db = half_done
    for table in ("rotten", "mouldy"):  # takes the blocks out of instance 1's cache
        cluster.run(2, f"select * from {table} for update skip locked")
    cluster.stop(2)
    rot(cluster)
    cluster.start(2)
    db.run("rollback")
    assert_only_the_corrupt_tables_are_lost(cluster, 2)
    wait_for_failed_rollback(cluster, 1)
    cluster.run(2, "drop table rotten, mouldy")
    wait_for_free_slots(cluster)


@pytest.mark.parametrize("finisher", ["its home", "a survivor"])
def test_a_prepared_transaction_with_corrupt_blocks_gives_its_locks_up(half_done, finisher):
    cluster, db = half_done
    db.run("prepare transaction 'stuck'")
    cluster.stop(1)
    rot(cluster)
    if finisher == "its home":
        cluster.stop(2)
        cluster.start(1, 2)
    with raises("XX001"):
        cluster.run(2, "rollback prepared 'stuck'")
    assert_only_the_corrupt_tables_are_lost(cluster, 2)
    cluster.run(2, "begin; prepare transaction 'sound'")
    cluster.run(2, "commit prepared 'sound'")
    cluster.run(2, "drop table rotten, mouldy")
    wait_until(lambda: any("rolled back transaction" in cluster.alert_log(number)
                           for number in (1, 2)), "the rollback")
