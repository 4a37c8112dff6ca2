"""When LGWR writes, how a checkpoint is paced, and how much redo a recovery can meet."""

from harness import wait_until
from workloads import block_table, growth_of, in_background

SETTINGS = {"log_checkpoint_timeout": 86400}
BY_TIMER, BY_VOLUME = "redo writes by timer", "redo writes by volume"
WRITTEN = "select written_bytes from v$log"


def log_without_commit(db, size):
    """Rows of 1,000 bytes are logged as they are, and whole blocks would be compressed."""
    db.run("begin")
    with growth_of(db) as grown:
        for _ in range(size // 3300):
            db.run("insert into logged select repeat('x', 1000) from generate_series(1, 3)")
    assert size * 0.9 < grown["redo size"] < size * 1.3


def lone_instance(make_cluster, log_buffer):
    """A peer's request for a block would be one more reason to write."""
    cluster = make_cluster(1, SETTINGS | {"log_buffer": log_buffer})
    db = cluster.connect(1)
    db.run("create table logged (filler text)")
    return cluster, db


def test_redo_is_written_at_a_commit_and_at_a_third_of_the_buffer(make_cluster):
    cluster, db = lone_instance(make_cluster, "512K")
    for _ in range(10):
        written = db.value(WRITTEN)
        db.run("insert into logged values ('committed')")
        assert db.value(WRITTEN) > written
    by_volume = cluster.statistic(1, BY_VOLUME)
    log_without_commit(db, 380 << 10)
    wait_until(lambda: cluster.statistic(1, BY_VOLUME) > by_volume, "a write at a third full")


def test_redo_is_written_after_three_seconds_and_at_a_megabyte(make_cluster):
    cluster, db = lone_instance(make_cluster, "16M")
    by_timer, written = cluster.statistic(1, BY_TIMER), db.value(WRITTEN)
    log_without_commit(db, 380 << 10)
    wait_until(lambda: db.value(WRITTEN) > written + (340 << 10), "the timer's write")
    assert cluster.statistic(1, BY_TIMER) > by_timer
    assert cluster.statistic(1, BY_VOLUME) == 0
    db.run("commit")
    log_without_commit(db, 3 << 20)
    wait_until(lambda: cluster.statistic(1, BY_VOLUME) > 0, "a write at 1 MB")


def test_a_checkpoint_pauses_between_its_writes_unless_someone_waits_for_it(make_cluster):
    cluster = make_cluster(1, {"log_checkpoint_timeout": 2})
    db = cluster.connect(1)
    pauses = "select coalesce(sum(total_waits), 0) from v$system_event" \
             " where event = 'checkpoint pause'"
    block_table(db, "dirtied", 200)
    # A disk that is slower than the pace leaves no time for a pause.
    wait_until(lambda: db.run("update dirtied set id = id") and db.value(pauses) > 0)
    cluster.stop(1)
    cluster.configure(1, SETTINGS)
    cluster.start(1)
    db = cluster.connect(1)
    db.run("update dirtied set id = id")
    with growth_of(db, "select name, value from v$sysstat") as grown:
        db.run("checkpoint")
    assert grown["DBWR checkpoint buffers written"] >= 200 and db.value(pauses) == 0


def test_log_checkpoint_interval_bounds_the_redo_that_recovery_replays(make_cluster):
    cluster = make_cluster(2, SETTINGS | {"log_checkpoint_interval": "512K"})
    db, observer = cluster.connect(1), cluster.connect(1)
    db.run("create table logged (id int, filler text)")
    db.run("checkpoint")
    load = in_background(db.run, "insert into logged values (1, repeat('x', 1500));" * 8000)
    active = [0]
    while not load.done():
        active.append(observer.value("select active_bytes from v$log"))
    load.result()
    assert observer.value(WRITTEN) > 10 << 20
    assert 0 < max(active) <= 1 << 20
    cluster.kill(1)
    assert cluster.value(2, "select count(*) from logged") == 8000
    assert cluster.statistic(2, "recovery blocks written") < 200  # Of 1,600.
