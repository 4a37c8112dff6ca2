"""What one instance changes, the others see: by a CR block, by a ping, or after a wait."""

import subprocess
from contextlib import ExitStack, contextmanager

import pytest

from harness import PATIENCE, require
from workloads import (assert_commits_are_seen_at_once, growth, in_background, short_or_full,
                       sid_of, wait_until_blocked)

ROUNDS = short_or_full(300, 10_000)
PINGS = "global cache pings"
CR_SERVED = "global cache cr blocks served"
CR_RECEIVED = "global cache cr blocks received"
ENQUEUE_WAITS = "enqueue waits"


@pytest.mark.time_limit(600)
def test_the_next_statement_sees_a_commit(cluster):
    assert_commits_are_seen_at_once([cluster.connect(n) for n in cluster.running()], ROUNDS)


def test_a_read_ships_a_cr_block_and_a_write_pings(make_cluster):
    cluster = make_cluster(2)
    first, second, observer = cluster.connect(1), cluster.connect(2), cluster.connect(1)
    first.run("create table pair (id int, value int)")
    first.run("insert into pair values (1, 10), (2, 20)")
    # Instance 2 reads the dictionary and writes some undo now, so that neither counts below.
    second.run("update pair set value = 20 where id = 2")
    first_sid, second_sid = sid_of(first), sid_of(second)

    first.run("begin")
    first.run("update pair set value = 11 where id = 1")
    with growth(observer) as grown:
        assert second.value("select value from pair where id = 1") == 10
    assert grown[1, CR_SERVED] >= 1 and grown[2, CR_RECEIVED] >= 1
    assert grown[1, PINGS] == grown[2, PINGS] == 0

    second.run("begin")
    with growth(observer) as grown:
        assert second.run("update pair set value = 21 where id = 2") == 1
    assert grown[1, PINGS] >= 1
    assert not observer.run("select 1 from gv$lock where request > 0")

    with growth(observer) as grown:
        update = in_background(second.run, "update pair set value = value + 100 where id = 1")
        wait_until_blocked(observer, 2, second_sid, update)
    assert grown[2, ENQUEUE_WAITS] >= 1
    [(id1, id2)] = observer.run(
        "select id1, id2 from gv$lock where type = 'TX' and request > 0 and lmode = 0"
        " and inst_id = 2 and sid = %s", (second_sid,))
    assert observer.run(
        "select inst_id, sid, lmode, block from gv$lock"
        " where type = 'TX' and id1 = %s and id2 = %s and lmode > 0", (id1, id2)
    ) == [(1, first_sid, 6, 1)]

    first.run("commit")
    assert update.result(PATIENCE) == 1
    second.run("commit")
    assert first.run("select id, value from pair order by id") == [(1, 111), (2, 21)]


@contextmanager
def loop_device(path):
    made = subprocess.run(["losetup", "--find", "--show", path], capture_output=True, text=True)
    require(made.returncode == 0, f"no loop device to be had: {made.stderr.strip()}")
    device = made.stdout.strip()
    try:
        yield device
    finally:
        subprocess.run(["losetup", "--detach", device], check=True)


@pytest.fixture
def two_devices(make_cluster):
    """A stopped cluster whose two instances each have their own device, and so page cache."""
    cluster = make_cluster(2, {"log_file_size": "8M"}, start=False)
    with open(cluster.image, "r+b") as image:
        image.truncate(cluster.image.stat().st_size + (512 << 20))  # A device cannot grow.
    with ExitStack() as devices:
        for number in cluster.nodes:
            cluster.configure(number, {"image": devices.enter_context(loop_device(cluster.image))})
        yield cluster
        cluster.close_connections()
        cluster.stop(*cluster.running())


@pytest.mark.time_limit(600)
def test_separate_page_caches_with_a_shared_lock_file(two_devices):
    cluster = two_devices
    for number in cluster.nodes:
        cluster.configure(number, {"lock_file": cluster.dir / "slots.lock"})
    cluster.start()
    assert_commits_are_seen_at_once([cluster.connect(1), cluster.connect(2)], ROUNDS)


def test_a_second_device_is_refused_without_a_lock_file(two_devices):
    cluster = two_devices
    cluster.start(1)
    cluster.launch(2)
    assert cluster.wait_exit(2) == 1
    assert "lock_file" in cluster.alert_log(2)
    assert cluster.value(1, "select count(*) from v$active_instances") == 1
