"""What the tests of eviction share: the bank's load around a fault, and what must hold after it."""

import os
import re
from contextlib import contextmanager

import pytest

from bank import open_bank
from workloads import short_or_full

STEPS = ["noticed", "voted", "fenced", "locks rebuilt", "redo applied", "transactions rolled back"]
SANITIZED = os.environ.get("PARASERV_FLAVOUR", "release") != "release"
# Most of these tests sit out a time-out, so the short form halves it.
SETTINGS = {"log_file_size": "8M", "heartbeat_timeout": short_or_full(1500, 3000)}

slow = pytest.mark.skipif(SANITIZED and not short_or_full(False, True),
                          reason="under a sanitizer only with PARASERV_FULL=1")


@contextmanager
def bank_load(cluster, seed=1):
    """As open_bank, and in the end the books must be right and the image sound."""
    with open_bank(cluster, seed) as bank:
        yield bank
    for number in cluster.running():
        bank.assert_books_are_right(cluster.connect(number))
    cluster.check()


@contextmanager
def losing(bank, *numbers):
    """The block causes a fault. These instances must end, and the others go on."""
    for number in numbers:
        bank.lives[number] = None
    yield
    for number in numbers:
        assert bank.cluster.wait_exit(number) != 0
    bank.wait_for_progress()


def evict(bank, number, how, loser=None):
    """Returns the timeline that `evict` printed."""
    with losing(bank, loser or number):
        story = bank.cluster.paraserv("evict", number, "--how", how).stdout
    times = [int(re.search(rf"^ *(\d+) ms  {step}", story, re.MULTILINE)[1]) for step in STEPS]
    assert times == sorted(times), story
    assert f"fenced instance {loser or number}: " in story
    return story
