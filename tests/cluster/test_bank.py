"""Money moves between accounts on all instances, while they are killed at random moments."""

import os
import random
import re
import time

import pytest

from faults import bank_load
from workloads import short_or_full

ROUNDS = short_or_full(4, 50)


def strike(bank, round_number):
    """Kills one instance; two; all; or one, and another during the recovery of the first."""
    victims = bank.random.sample(bank.cluster.running(), 3)
    time.sleep(bank.random.uniform(0, 0.3))
    if round_number % 4 < 3:
        bank.kill(*victims[:round_number % 4 + 1])
    else:
        bank.kill(victims[0])
        time.sleep(bank.random.uniform(0, 0.1))
        bank.kill(victims[1])


@pytest.mark.time_limit(short_or_full(300, 3000))
def test_no_money_is_lost_to_kills(make_cluster):
    seed = int(os.environ.get("PARASERV_SEED", random.randrange(1 << 32)))
    print(f"PARASERV_SEED={seed}")
    cluster = make_cluster(settings={"log_file_size": "8M"})
    with bank_load(cluster, seed) as bank:
        for round_number in range(ROUNDS):
            strike(bank, round_number)
            bank.wait_for_progress()
            bank.restart()
            bank.wait_for_progress()
        assert cluster.value(1, "select count(*) from v$active_instances") == 3


def test_check_finds_a_damaged_block(make_cluster):
    cluster = make_cluster(1, {"log_file_size": "1M"})
    marker = "a row that is about to be damaged"
    cluster.run(1, "create table victim (note text)")
    cluster.run(1, "insert into victim values (%s)", (marker,))
    cluster.check()

    cluster.flip_bit(marker.encode())
    found = cluster.paraserv("check", expect=1)
    assert len(re.findall(r"block \d+ is corrupt: its checksum", found.stdout + found.stderr)) == 1
