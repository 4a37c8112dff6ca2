"""Eviction under the local monitor."""

import os
import subprocess
import sys
import time

import pytest

from faults import SETTINGS, bank_load, evict, slow
from harness import wait_until
from workloads import FULL


def test_each_fault_is_survived(make_cluster):
    cluster = make_cluster(settings=SETTINGS)
    with bank_load(cluster) as bank:
        for number, how, proof in [(1, "kill", "slot lock"), (2, "pause", "pidfd and slot lock"),
                                   (3, "partition", "slot lock")]:
            assert proof in evict(bank, number, how)
            rows = cluster.run(number % 3 + 1, "select reason, evicted from gv$reconfiguration "
                               "where incarnation = %s", (cluster.status()["incarnation"],))
            assert rows == [("death", str(number))] * 2
            bank.restart()
            bank.wait_for_progress()


@slow
def test_without_proof_nothing_is_recovered_until_the_operator_says_so(make_cluster):
    cluster = make_cluster(2, SETTINGS, {1: {"lock_file": "elsewhere"}}, start=False)
    cluster.start(1)
    cluster.run(1, "create table kept (value int); insert into kept values (7)")
    assert "not off" in cluster.paraserv("fence", 1, "--confirm", expect=1).stderr
    cluster.kill(1)

    cluster.launch(2)
    wait_until(lambda: "paraserv fence 1 --confirm" in cluster.alert_log(2), "the log to say why")
    wait_until(lambda: "instance 1 is fenced" in cluster.paraserv("status").stdout, "status")
    cluster.paraserv("fence", 1, "--confirm")
    cluster.wait_open(2)
    assert cluster.value(2, "select value from kept") == 7
    assert cluster.value(2, "select fenced_by from v$reconfiguration") == "1: operator"


@pytest.mark.skipif(not FULL, reason="only with PARASERV_FULL=1")
@pytest.mark.time_limit(900)
def test_saturated_processors_evict_nobody(make_cluster):
    cluster = make_cluster()
    incarnation = cluster.status()["incarnation"]
    hogs = [subprocess.Popen([sys.executable, "-c", "while True: pass"])
            for _ in range(2 * os.cpu_count())]
    try:
        with bank_load(cluster):
            time.sleep(600)
            assert cluster.status()["incarnation"] == incarnation
    finally:
        for hog in hogs:
            hog.kill()
            hog.wait()
