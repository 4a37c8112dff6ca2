"""Stock pgbench through three instances at once, on the same branches."""

import re

import pytest

from workloads import in_background, short_or_full

SCALE = short_or_full(1, 10)
SECONDS = short_or_full(2, 60)
MODES = {1: "simple", 2: "extended", 3: "prepared"}
DATA_BLOCKS = 1500 * SCALE  # About what pgbench_accounts and its index take.
SMALL_THREAD = short_or_full(1, 4) << 20
LAPS = short_or_full(4, 20)

pytestmark = pytest.mark.time_limit(600)


def run_everywhere(cluster):
    """Returns the transactions that each instance completed."""
    runs = {
        number: in_background(cluster.pgbench, number, "--no-vacuum", "--client=2",
                              f"--protocol={mode}", f"--time={SECONDS}")
        for number, mode in MODES.items()}
    completed = {}
    for number, run in runs.items():
        report = run.result().stdout
        assert "number of failed transactions: 0 " in report, report
        completed[number] = int(re.search(r"actually processed: (\d+)", report)[1])
    return completed


def assert_sums_agree(cluster, transactions):
    for number in cluster.running():
        db = cluster.connect(number)
        [(count, total)] = db.run("select count(*), sum(delta) from pgbench_history")
        assert count == transactions
        assert db.run("select count(*), sum(abalance) from pgbench_accounts") == [
            (100_000 * SCALE, total)]
        assert db.value("select sum(tbalance) from pgbench_tellers") == total
        assert db.value("select sum(bbalance) from pgbench_branches") == total


def load(cluster):
    cluster.pgbench(1, "--initialize", "--quiet", f"--scale={SCALE}")


def run_and_audit(cluster):
    completed = run_everywhere(cluster)
    assert 20 * min(completed.values()) > max(completed.values()), f"starved: {completed}"
    assert_sums_agree(cluster, sum(completed.values()))


def rewrite_until_wrapped(cluster, number):
    db = cluster.connect(number)
    first = 30_000 * (number - 1)
    while cluster.statistic(number, "redo size") < LAPS * SMALL_THREAD:
        db.run("update pgbench_accounts set filler = %s where aid between %s and %s",
               (str(first) * 10, first % 99_000, first % 99_000 + 999))
        first += 1000


def test_three_protocols_at_once(make_cluster):
    cluster = make_cluster()
    load(cluster)
    run_and_audit(cluster)
    cluster.check()


def test_with_a_small_cache_and_redo_that_wraps(make_cluster):
    buffers = DATA_BLOCKS // 10
    cluster = make_cluster(settings={"db_block_buffers": buffers, "log_file_size": SMALL_THREAD})
    load(cluster)
    # However slow the machine, this makes every thread wrap while pgbench runs.
    rewrites = [in_background(rewrite_until_wrapped, cluster, n) for n in cluster.running()]
    run_and_audit(cluster)
    for rewrite in rewrites:
        rewrite.result()
    assert cluster.statistic(2, "physical reads") > 5 * buffers
    cluster.check()
