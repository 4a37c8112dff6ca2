"""The SGA: its segments, what its pools hold, and what happens when they are full."""

import os
import re
import subprocess
from pathlib import Path

import pytest
from harness import PARASERV, PATIENCE, raises, wait_until

NODES = 2
SETTINGS = {"shared_pool_size": "1M", "large_pool_size": "4M", "db_block_buffers": 256}
KIB, MIB = 1 << 10, 1 << 20
LOCKS = "select count(dbms_lock.request(n)) from generate_series(%s, %s) n"


def held(db, pool, name):
    return db.value("select coalesce(sum(bytes), 0) from v$sgastat where pool = %s and name = %s",
                    (pool, name))


def statistic(db, name):
    return db.value("select value from v$sysstat where name = %s", (name,))


def overflow(db):
    return db.value("select sum(bytes) from v$sga_overflow")


def test_the_areas_have_the_sizes_of_the_parameters(db):
    areas = dict(db.run("select name, value from v$sga"))
    assert areas["Shared Pool"] == MIB + 256 * 768
    assert areas["Large Pool"] == areas["Redo Buffers"] == 4 * MIB
    assert areas["Database Buffers"] > 256 * 8192
    assert db.value("select sum(bytes) from v$sgastat") == sum(areas.values())
    [(size,)] = db.run("select bytes from v$sga_segment")
    assert 0 <= size - sum(areas.values()) < 2 * MIB


def test_locks_and_the_dictionary_are_in_the_shared_pool(db):
    names = ["dlm locks", "dlm resources", "dictionary cache", "lock elements"]
    before = {name: held(db, "shared pool", name) for name in names}
    db.run(f"create table wide ({', '.join(f'c{n} int' for n in range(300))})")
    db.run("insert into wide (c1) select generate_series(1, 500)")
    db.run(LOCKS, (1, 500))
    for name in names:
        assert held(db, "shared pool", name) > before[name], name
    locks = held(db, "shared pool", "dlm locks")
    db.run("select dbms_lock.release(n) from generate_series(1, 500) n")
    assert held(db, "shared pool", "dlm locks") < locks - 500 * 100
    db.run("drop table wide")


@pytest.mark.parametrize("area, query", [
    ("sort area", "select n from generate_series(1, 5000) n order by -n"),
    ("hash area", "select n, count(*) from generate_series(1, 3000) n group by n"),
    ("session heap", "select repeat('x', n * 200000) from generate_series(1, 2) n")])
def test_work_memory_is_in_the_large_pool(cluster, db, area, query):
    worker = cluster.connect(1)
    before = held(db, "large pool", area)
    worker.run(f"begin; declare c cursor for {query}; move 1 from c")
    assert held(db, "large pool", area) > before + 100 * KIB
    worker.close()
    wait_until(lambda: held(db, "large pool", area) < before + 50 * KIB, "the memory to return")


def test_sorts_spill_early_in_a_small_large_pool(db):
    """work_mem is four times the pool."""
    spilled = statistic(db, "sorts (disk)")
    assert db.value("""select sum(n) from (select n from generate_series(1, 200000) n
                       order by -n offset 1) sorted""") == 199999 * 100000
    assert statistic(db, "sorts (disk)") > spilled


def test_a_full_large_pool_fails_one_statement(db):
    db.run("create table kept (n int); begin; insert into kept values (1)")
    with raises("53200") as caught:
        db.run("insert into kept select length(repeat('x', n * 5000000)) from kept")
    assert "large_pool_size" in caught[0].diag.message_hint
    db.run("commit")
    assert db.run("select * from kept") == [(1,)]
    assert overflow(db) == 0


def test_full_pools_refuse_new_locks_and_nothing_else(make_cluster):
    cluster = make_cluster(3, SETTINGS, {2: {"large_pool_size": 0}})
    full, roomy = cluster.connect(1), cluster.connect(2)
    full.run("create table t (n int)")
    with raises("53200"):
        full.run(LOCKS, (1, 100000))
    assert held(full, "large pool", "dlm locks") > 2 * MIB
    with raises("53200"):
        for n in range(200000, 202000):
            full.run("select dbms_lock.request(%s)", (n,))
    with raises("53200"):
        for n in range(2000):
            full.run(f"prepare p{n} as select 1 as c{n}")

    # As a master it still serves the others, and takes its part of a rebuild.
    before = overflow(full)
    assert roomy.value(LOCKS, (300001, 320000)) == 20000
    cluster.kill(3)
    assert roomy.value("select sum(dbms_lock.request(n, timeout => 0)) "
                       "from generate_series(1, 100) n") == 100
    assert overflow(full) > before + MIB
    assert full.run("insert into t values (1)") == 1

    roomy.close()
    full.run("select count(dbms_lock.release(n)) from generate_series(1, 100000) n")
    assert full.value("select dbms_lock.request(300001)") == 0


def test_the_automatic_large_pool_takes_what_a_small_shared_pool_cannot(make_cluster):
    db = make_cluster(1, {"shared_pool_size": "1M"}).connect(1)
    assert db.value(LOCKS, (1, 100000)) == 100000
    assert statistic(db, "shared pool overflows") > 0
    overflows = statistic(db, "large pool overflows")
    assert db.value("select length(repeat('x', %s))", (250 * MIB,)) == 250 * MIB
    assert statistic(db, "large pool overflows") > overflows


def test_the_least_recently_used_plan_ages_out_unless_it_is_pinned(db):
    def cached():
        return {name for text, in db.run("select sql_text from v$sql")
                for name in re.findall(r"as plan_(\w+)", text)}

    db.run("select 1 as plan_kept")
    sql_id = db.value("select prev_sql_id from v$session where sid = pg_backend_pid()")
    db.run("select dbms_shared_pool.keep(%s)", (sql_id,))
    db.run("prepare p as select 1 as plan_prepared")
    db.run("select 1 as plan_cold")
    aged = statistic(db, "library cache statements aged out")
    for n in range(400):
        db.run(f"select 1 as plan_hot; select 1 as filler{n}")
    assert cached() == {"kept", "prepared", "hot"}
    assert statistic(db, "library cache statements aged out") > aged
    assert db.run("select pins, kept from v$sql where sql_id = %s", (sql_id,)) == [(0, True)]

    db.run("select dbms_system.flush_shared_pool()")
    assert cached() == {"kept"}
    db.run("select dbms_shared_pool.unkeep(%s)", (sql_id,))
    db.run("select dbms_system.flush_shared_pool()")
    with raises("42704"):
        db.run("select dbms_shared_pool.keep(%s)", (sql_id,))


def test_a_kept_plan_outlasts_other_plans_of_its_statement(make_cluster):
    """The position in ORDER BY is a literal that each plan depends on."""
    db = make_cluster(1).connect(1)
    query = f"select {', '.join(['dummy'] * 40)} as variant from dual order by "
    plans = "select count(*), count(*) filter (where kept) from v$sql where sql_id = %s"
    db.run(query + "1")
    sql_id = db.value("select prev_sql_id from v$session where sid = pg_backend_pid()")
    db.run("select dbms_shared_pool.keep(%s)", (sql_id,))
    for position in range(2, 41):
        db.run(f"{query}{position}; {query}{position}")
    [(count, kept)] = db.run(plans, (sql_id,))
    assert 1 < count <= 16 and kept == 1


def test_locks_push_plans_out_of_the_shared_pool(db):
    for n in range(400):
        db.run(f"select 1 as filler{n}")
    plans = held(db, "shared pool", "library cache")
    overflows = statistic(db, "shared pool overflows")
    db.run(LOCKS, (1001, 1600))
    assert held(db, "shared pool", "library cache") < plans - 100 * KIB
    assert statistic(db, "shared pool overflows") == overflows


def test_a_cached_statement_takes_no_latch_of_a_pool(make_cluster):
    db = make_cluster(1).connect(1)
    db.run("create table t (id int primary key, n int); insert into t values (1, 0)")

    def latch_gets():
        for _ in range(200):
            db.run("update t set n = n + 1 where id = 1; select n from t where id = 1")
        return db.value("select sum(gets) from v$latch where name like '% pool'")

    before = latch_gets()
    assert latch_gets() - before < 50


class Namespace:
    """An IPC namespace that outlives the instance in it."""

    def __init__(self):
        self.holder = subprocess.Popen(
            ["unshare", "--ipc", *(["--map-root-user"] if os.getuid() else []),
             "sh", "-c", "echo && exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        assert self.holder.stdout.readline(), "cannot make an IPC namespace"
        self.enter = ["nsenter", f"--target={self.holder.pid}", "--ipc",
                      *(["--user", "--preserve-credentials"] if os.getuid() else [])]

    def run(self, script):
        return subprocess.run([*self.enter, "sh", "-c", script], check=True, text=True,
                              stdout=subprocess.PIPE, timeout=PATIENCE).stdout

    def limit(self, **limits):
        for name, value in limits.items():
            self.run(f"echo {value} > /proc/sys/kernel/{name}")

    def segments(self):
        """{shmid: bytes}"""
        rows = [line.split() for line in self.run("cat /proc/sysvipc/shm").splitlines()[1:]]
        return {int(row[1]): int(row[3]) for row in rows}

    def launch(self, cluster):
        with open(cluster.dir / "alert-1.log", "ab") as log:
            cluster.processes[1] = subprocess.Popen(
                [*self.enter, PARASERV, "serve", "--instance", "1"], env=cluster.environment(),
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)


@pytest.fixture
def namespace():
    made = Namespace()
    yield made
    made.holder.communicate(timeout=PATIENCE)


@pytest.mark.parametrize("shmmax, settings, layout", [
    (64 * MIB, {}, "one segment"),
    (MIB + 100, {}, "contiguous"),
    (3 * MIB, {"_sga_contiguous": "false"}, "apart")])
def test_the_layout_follows_shmmax(namespace, make_cluster, shmmax, settings, layout):
    cluster = make_cluster(1, SETTINGS | settings, start=False)
    namespace.limit(shmmax=shmmax)
    namespace.launch(cluster)
    cluster.wait_open(1)
    db = cluster.connect(1)
    db.run("create table t as select n, repeat('x', 1000) from generate_series(1, 4000) n")
    assert db.value("select sum(n) from t") == 4001 * 2000

    segments = namespace.segments()
    assert (len(segments) == 1) == (layout == "one segment")
    assert dict(db.run("select shmid, bytes from v$sga_segment")) == segments
    output = cluster.paraserv("ipc").stdout
    rows = [line.split() for line in output.splitlines() if " 0x" in line]
    assert {int(row[0]): int(row[2]) for row in rows} == segments
    gaps = [int(b[1], 16) - int(a[1], 16) - int(a[2]) for a, b in zip(rows, rows[1:])]
    assert any(gaps) == (layout == "apart")
    assert layout in output.splitlines()[0]

    cluster.kill(1)
    wait_until(lambda: not namespace.segments(), "the segments to go")


@pytest.mark.parametrize("setting, limits", [
    ("shmmax", {"shmmax": MIB, "shmmni": 4}),
    ("shmall", {"shmall": 100}),
    ("shmmni", {"shmmni": 0})])
def test_a_low_limit_is_named_with_the_value_needed(namespace, make_cluster, setting, limits):
    cluster = make_cluster(1, SETTINGS, start=False)
    namespace.limit(**limits)
    namespace.launch(cluster)
    assert cluster.wait_exit(1) == 1
    needed = int(re.search(rf"kernel\.{setting} to be at least (\d+)", cluster.alert_log(1))[1])
    assert not namespace.segments()

    namespace.limit(**{setting: needed - 1})
    namespace.launch(cluster)
    assert cluster.wait_exit(1) == 1
    namespace.limit(**{setting: needed})
    namespace.launch(cluster)
    cluster.wait_open(1)


def test_pages_of_the_pools_are_touched_only_when_used(make_cluster):
    cluster = make_cluster(1, {"shared_pool_size": "512M", "large_pool_size": "1G"})
    assert cluster.value(1, "select count(*) from pg_class") > 0
    status = Path(f"/proc/{cluster.pid(1)}/status").read_text()
    assert int(re.search(r"RssShmem:\s+(\d+)", status)[1]) * KIB < 64 * MIB
