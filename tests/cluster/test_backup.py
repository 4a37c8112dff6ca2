"""Backups under load, and restores: alone, with the archive, and to an SCN."""

import os
import random
import shutil
import signal
import subprocess
from contextlib import contextmanager

import pytest

from bank import open_bank
from harness import PARASERV, PATIENCE, wait_until
from workloads import in_background


@pytest.fixture
def backup(tmp_path):
    yield tmp_path / "backup"
    shutil.rmtree(tmp_path)


@contextmanager
def in_mid_backup(cluster, backup):
    """The block runs while a backup is frozen between its first block and its manifest."""
    for _ in range(20):  # A backup that ends before the signal comes is of no use here.
        with subprocess.Popen([PARASERV, "backup", "--to", backup],
                              env=cluster.environment()) as process:
            while not (backup / "blocks").exists():
                assert process.poll() is None or (backup / "manifest").exists()
            process.send_signal(signal.SIGSTOP)
            try:
                if process.returncode is None:
                    os.waitid(os.P_PID, process.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
                if caught := not (backup / "manifest").exists():
                    yield
            finally:
                process.send_signal(signal.SIGCONT)
            assert process.wait(PATIENCE) == 0
        if caught:
            return
        shutil.rmtree(backup)
    raise AssertionError("no backup was caught under way")


def test_a_backup_under_load_restores_with_and_without_the_archive(make_cluster, backup):
    cluster = make_cluster(settings={"log_file_size": "32M", "log_archive_dest": "archive"})
    with open_bank(cluster) as bank:
        before = dict(bank.acknowledged)
        with in_mid_backup(cluster, backup):
            bank.kill(2)
        bank.restart()
    cluster.kill(3)
    wait_until(lambda: "recovered redo thread 3" in cluster.alert_log(1) + cluster.alert_log(2))
    cluster.stop(1, 2)
    assert "already holds" in cluster.paraserv("restore", "--from", backup, expect=1).stderr

    cluster.image.unlink()
    assert "and the archive" in cluster.paraserv("restore", "--from", backup).stdout
    cluster.start(1)
    bank.assert_books_are_right(cluster.connect(1))
    cluster.check()

    shutil.rmtree(cluster.dir)
    assert "backup alone" in cluster.paraserv("restore", "--from", backup).stdout
    cluster.start(2)
    bank.in_doubt |= bank.acknowledged
    bank.acknowledged = before
    bank.assert_books_are_right(cluster.connect(2))
    cluster.check()


def test_redo_is_not_reused_until_it_is_archived(make_cluster, backup):
    cluster = make_cluster(1, {"log_file_size": "1M", "log_archive_dest": "archive"})
    cluster.paraserv("backup", "--to", backup)
    db, watcher = cluster.connect(1), cluster.connect(1)
    db.run("create table bulk (id int, padding text)")
    away = (cluster.dir / "archive").rename(cluster.dir / "away")
    try:
        writing = in_background(db.run, "insert into bulk select n, %s from generate_series(1, "
                                "5000) n", (random.Random(1).randbytes(900).hex(),))
        wait_until(lambda: watcher.run("select sid from v$session where event = "
                                       "'log file switch (archiving needed)'"))
        wait_until(lambda: "could not archive redo" in cluster.alert_log(1))
        assert not writing.done()
    finally:
        away.rename(cluster.dir / "archive")
    assert writing.result(PATIENCE) == 5000
    cluster.stop(1)
    cluster.image.unlink()
    cluster.paraserv("restore", "--from", backup)
    cluster.start(1)
    assert cluster.value(1, "select count(*) from bulk") == 5000


def test_a_restore_stops_before_a_drop(make_cluster, backup):
    cluster = make_cluster(2, {"log_file_size": "8M", "log_archive_dest": "archive"})
    cluster.paraserv("backup", "--to", backup)
    assert "not empty" in cluster.paraserv("backup", "--to", backup, expect=1).stderr
    cluster.run(1, "create table precious (id int primary key)")
    cluster.run(2, "insert into precious values (1), (2)")
    unfinished = cluster.connect(1, autocommit=False)
    unfinished.run("insert into precious values (3)")
    scn = cluster.value(2, "select current_scn from v$database")
    unfinished.commit()
    cluster.run(2, "drop table precious")
    cluster.stop(1, 2)

    cluster.image.unlink()
    piece = next((cluster.dir / "archive").glob("*-thread2-*.redo"))
    piece.rename(backup.parent / "aside")
    assert piece.name in cluster.paraserv("restore", "--from", backup, expect=1).stderr
    assert not cluster.image.exists()
    (backup.parent / "aside").rename(piece)

    cluster.paraserv("restore", "--from", backup, "--until-scn", scn)
    cluster.start(1)
    assert cluster.run(1, "select id from precious order by id") == [(1,), (2,)]
    cluster.check()


def test_pruning_keeps_what_a_backup_needs(make_cluster, backup):
    cluster = make_cluster(1, {"log_file_size": "32M", "log_archive_dest": "archive"})
    older = backup.parent / "older"
    cluster.paraserv("backup", "--to", older)
    cluster.run(1, "create table bulk (id int, padding text)")
    noise = random.Random(1).randbytes(900).hex()  # Redo is compressed.
    while len(list(cluster.dir.glob("archive/*.redo"))) < 2:
        cluster.run(1, "insert into bulk select n, %s from generate_series(1, 2000) n", (noise,))
        cluster.run(1, "checkpoint")
    cluster.paraserv("backup", "--to", backup)
    cluster.run(1, "insert into bulk values (0, 'after the backup')")
    first, *later = sorted(cluster.dir.glob("archive/*.redo"))

    assert "Removed 0 " in cluster.paraserv("prune", "--keep", older).stdout
    blocks = (backup / "blocks").read_bytes()
    (backup / "blocks").write_bytes(blocks[:-1] + bytes([blocks[-1] ^ 1]))
    assert "blocks is damaged" in cluster.paraserv("prune", "--keep", backup, expect=1).stderr
    assert first.exists()
    (backup / "blocks").write_bytes(blocks)
    assert "holds no redo" in cluster.paraserv("prune", "--keep", backup, "--archive", cluster.dir,
                                               expect=1).stderr
    assert "Removed 1 " in cluster.paraserv("prune", "--keep", backup).stdout
    assert not first.exists() and all(piece.exists() for piece in later)

    cluster.stop(1)
    cluster.image.unlink()
    assert first.name in cluster.paraserv("restore", "--from", older, expect=1).stderr
    cluster.paraserv("restore", "--from", backup)
    cluster.start(1)
    assert cluster.value(1, "select padding from bulk where id = 0") == "after the backup"


def test_an_image_is_not_replaced_under_a_running_instance(make_cluster, backup):
    cluster = make_cluster(1, {"log_file_size": "1M"})
    cluster.paraserv("backup", "--to", backup)
    aside = cluster.image.rename(cluster.dir / "aside")
    for command in (["restore", "--from", backup], ["up"], ["format", "--force"]):
        assert "instance 1 still runs" in cluster.paraserv(*command, expect=1).stderr
        assert not cluster.image.exists()
    assert "paraserv restore" in cluster.paraserv("status", expect=1).stderr
    aside.rename(cluster.image)
    cluster.check()


def test_a_restore_beside_an_image_that_lies_elsewhere(make_cluster, backup):
    image, beside = backup.parent / "image", backup.parent / "beside"
    cluster = make_cluster(1, {"log_file_size": "1M", "image": image})
    cluster.run(1, "create table t (n int); insert into t values (1)")
    cluster.paraserv("backup", "--to", backup)
    restore = ["restore", "--from", backup, "--dir", beside]
    assert "name another image" in cluster.paraserv(*restore, expect=1).stderr
    (beside / "paraserv.conf").write_text(
        (backup / "paraserv.conf").read_text().replace(str(image), "image"))
    cluster.paraserv(*restore)
    assert "Tables: 1, with 1 row" in cluster.paraserv("check", "--dir", beside).stdout


def test_an_instance_that_would_not_archive_is_refused(make_cluster):
    cluster = make_cluster(2, {"log_file_size": "1M"}, {1: {"log_archive_dest": "archive"}},
                           start=False)
    cluster.start(1)
    cluster.launch(2)
    assert cluster.wait_exit(2) != 0
    assert "archives its redo" in cluster.alert_log(2)
    cluster.run(1, "create table goes_on (id int)")
