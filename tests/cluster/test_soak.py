"""A table of constant size is changed through three instances, and nothing may keep growing.

The full form takes an hour. PARASERV_SOAK_SECONDS and PARASERV_SOAK_RATE (transactions a second)
set the length and the pace of either form, and `pytest -s` shows the samples as they are taken.
"""

import os
import random
import re
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

import pytest

from harness import PATIENCE
from workloads import in_background, short_or_full

SECONDS = int(os.environ.get("PARASERV_SOAK_SECONDS", short_or_full(4, 3600)))
RATE = int(os.environ.get("PARASERV_SOAK_RATE", 90))
ROWS = short_or_full(600, 12_000)
PERIODS = max(SECONDS // 60, 8)
BATCH = 8  # Rows that one statement changes.
BLOCK = 8192
# Memory is level only once the cache, the shared pool and the allocator have filled.
MEMORY_SETTLES_IN = 300
SETTINGS = {"db_block_buffers": 1024, "log_file_size": "16M", "log_buffer": "512K",
            "rollback_segments": 2, "rollback_optimal_size": "2M"}


class Sample(NamedTuple):
    image: int
    segments: dict  # The bytes of the table and of each index.
    undo: int
    memory: list

    def __str__(self):
        sizes = {"image": self.image, **self.segments, "undo": self.undo}
        return "KiB: " + ", ".join(f"{name} {size >> 10}" for name, size in sizes.items()) + \
            ", memory " + " ".join(str(size >> 10) for size in self.memory)


def resident_bytes(pid):
    status = Path(f"/proc/{pid}/status").read_text()
    return 1024 * sum(map(int, re.findall(r"(?:RssAnon|RssShmem|VmSwap):\s+(\d+)", status)))


def take_sample(cluster):
    return Sample(
        cluster.image.stat().st_size,
        dict(cluster.run(1, "select segment_name, bytes from dba_segments"
                            " where segment_name like 'soak%' order by 1")),
        int(cluster.value(1, "select sum(rssize) from gv$rollstat")),
        [resident_bytes(cluster.pid(number)) for number in cluster.nodes])


class Client:
    """Replaces its own third of the rows, and updates anyone's. New keys always rise."""

    def __init__(self, cluster, number):
        self.cluster = cluster
        self.number = number
        self.random = random.Random(number)
        self.newest = number
        self.ids = []
        self.turns = 0

    def note_length(self):
        """Mostly short; now and then more than a block."""
        return 9000 if self.random.random() < 0.002 else int(self.random.expovariate(1 / 150))

    def insert(self, db, count):
        ids = [self.newest + 3 * step for step in range(1, count + 1)]
        self.newest = ids[-1]
        db.run("insert into soak values " + ", ".join(
            f"({id}, {self.random.randrange(10**6)}, lpad('{id}', 200, '0'),"
            f" repeat('n', {self.note_length()}))" for id in ids))
        return ids

    def replace(self, db):
        """Half of the rows that go are the oldest, as in a queue, and half are any."""
        gone = self.ids[:BATCH // 2] + self.random.sample(self.ids[BATCH // 2:], BATCH // 2)
        db.run("begin")
        assert db.run("delete from soak where id in %s", (tuple(gone),)) == BATCH
        added = self.insert(db, BATCH)
        if self.random.random() < 0.05:
            db.run("rollback")
            return
        db.run("commit")
        for id in gone:
            self.ids.remove(id)
        self.ids += added

    def update(self, db):
        change = f"update soak set score = {self.random.randrange(10**6)} + id % 1000," \
                 f" note = repeat('u', {self.note_length()})"
        own = tuple(self.random.sample(self.ids, BATCH))
        assert db.run(f"{change} where id in {own}") == BATCH
        db.run(f"{change} where id = {self.random.choice(self.ids) + 1}")

    def run(self, seconds):
        """Works in a new session, and no faster than RATE."""
        interval = 3 / RATE
        with closing(self.cluster.connect(self.number)) as db:
            due = time.monotonic()
            end = due + seconds
            while time.monotonic() < end:
                self.turns += 1
                (self.replace if self.turns % 3 else self.update)(db)
                due = max(due + interval, time.monotonic() - 5 * interval)
                time.sleep(max(due - time.monotonic(), 0))
            assert db.value("select count(*) from soak") == ROWS


def assert_level(what, values, slack):
    """The second half of the run may add a twentieth, and `slack`, to the most of the first."""
    half = len(values) // 2
    assert max(values[half:]) <= max(values[:half]) * 1.05 + slack, f"{what} grows: {values}"


@pytest.mark.time_limit(SECONDS + 2 * PATIENCE)
def test_constant_churn_leaves_space_and_memory_level(make_cluster):
    cluster = make_cluster(3, SETTINGS)
    db = cluster.connect(1)
    db.run("create table soak (id bigint primary key, score int, label text, note text)")
    db.run("create index soak_score on soak (score)")
    # Wide keys that rise make a deep tree, and leave its branches behind quickly.
    db.run("create index soak_label on soak (label)")
    clients = [Client(cluster, number) for number in cluster.nodes]
    for _ in range(ROWS // 300):
        for client in clients:
            client.ids += client.insert(db, 100)

    samples = []
    for period in range(1, PERIODS + 1):
        for running in [in_background(client.run, SECONDS / PERIODS) for client in clients]:
            running.result()
        samples.append(take_sample(cluster))
        print(f"{period * SECONDS / PERIODS:6.1f} s, {sum(client.turns for client in clients)}"
              f" transactions. {samples[-1]}", flush=True)

    # Space comes back a moment after its rows have gone, and a segment grows by an eighth.
    in_flight = RATE * BATCH * 400
    for name, size in samples[-1].segments.items():
        assert_level(name, [sample.segments[name] for sample in samples], in_flight + size // 8)
    assert_level("the image", [sample.image for sample in samples], 1024 * BLOCK)
    if SECONDS >= 2 * MEMORY_SETTLES_IN:
        for index, number in enumerate(cluster.nodes):
            assert_level(f"instance {number}", [sample.memory[index] for sample in samples], 0)
    assert [id for id, in db.run("select id from soak order by id")] == \
        sorted(id for client in clients for id in client.ids)
    cluster.close_connections()
    cluster.check()


def test_a_dropped_tables_space_is_used_again(make_cluster):
    cluster = make_cluster(2, SETTINGS)
    ends = []
    for turn in range(4):
        db = cluster.connect(1 + turn % 2)
        db.run("create table passing (id int primary key, filler text)")
        db.run("insert into passing select n, repeat('x', 7000) from generate_series(1, 500) n")
        ends.append(db.value("select max(block_id + blocks) from dba_extents"))
        cluster.run(2 - turn % 2, "drop table passing")
    assert ends[-1] < ends[0] + 500, ends
