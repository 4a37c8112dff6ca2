"""Faults of the disk: it fills up, or a block rots."""

import os
import re
import subprocess

import psycopg2
import pytest

from harness import raises, require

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
    with open(cluster.image, "r+b") as image:
        position = image.read().rindex(b"the row of rotten")
        image.seek(position)
        image.write(b"T")
        image.flush()
        os.fsync(image.fileno())

    cluster.start(1)
    with raises("XX001") as caught:
        cluster.run(1, "select * from rotten")
    block = re.search(rf"block (\d+) of object {object_id} is corrupt", str(caught[0]))[1]
    start = re.search(r"at byte (\d+)", cluster.paraserv("dump", "--block", block).stdout)[1]
    assert 0 <= position - int(start) < 8192
    cluster.run(1, "insert into sound values ('another')")
    assert cluster.value(1, "select count(*) from sound") == 2
