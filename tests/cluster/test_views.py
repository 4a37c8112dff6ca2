"""The views and columns that users rely on, how GV$ asks, and what can be changed online."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import raises, wait_until
from test_fencing import out_of_reach
from workloads import block_table, growth_of, in_background, sid_of, wait_until_blocked

BUFFER = ("file# block# class# status dirty objd xnc forced_reads forced_writes "
          "lock_element_name")
DLM_LOCK = ("resource_name grant_level request_level which_queue owner_node group_id blocked "
            "blocker")
VIEWS = {
    "v$instance": "instance_number instance_name host_name version startup_time status",
    "v$active_instances": "inst_number inst_name",
    "v$reconfiguration": "incarnation reason members evicted fenced_by started noticed_ms "
                         "vote_ms fence_ms rebuild_locks_ms claim_ms apply_redo_ms adopt_ms",
    "v$session": "sid serial# username status server program event blocking_instance "
                 "blocking_session sql_id",
    "v$mystat": "sid statistic# name value",
    "v$sesstat": "sid statistic# name value",
    "v$sysstat": "statistic# name value",
    "v$system_event": "event total_waits time_waited_micro",
    "v$session_wait": "sid event p1 p2 wait_time_micro",
    "v$lock": "sid type id1 id2 lmode request ctime block",
    "v$locked_object": "xidusn xidslot xidsqn object_id session_id locked_mode",
    "v$transaction": "sid xidusn xidslot xidsqn status start_scn used_ublk used_urec",
    "v$dlm_ress": "resource_name master_node on_grant_q on_convert_q value_blk_state",
    "v$dlm_all_locks": DLM_LOCK,
    "v$dlm_locks": DLM_LOCK,
    "v$dlm_misc": "name value",
    "v$lock_element": "lock_element_name class mode_held block_count releasing acquiring",
    "v$lock_activity": "from_val to_val action_val counter",
    "v$bh": BUFFER,
    "v$ping": BUFFER + " name kind",
    "v$false_ping": BUFFER + " name kind",
    "v$bsp": "cr_requests data_requests undo_requests tx_requests fairness_down_converts flushes "
             "light_works",
    "v$rollstat": "usn extents rssize writes xacts wraps extends shrinks curext curblk status",
    "v$buffer_pool_statistics": "name set_msize db_block_gets consistent_gets physical_reads "
                                "physical_writes",
    "v$sga": "name value",
    "v$sgastat": "pool name bytes",
    "v$sql": "sql_id sql_text executions parse_calls invalidations elapsed_time",
    "v$bgprocess": "name",
    "v$latch": "name",
    "v$log": "thread#",
    "v$parameter": "name value",
    "v$database": "current_scn",
    "v$fixed_table": "name",
    "x$bh": "file# dbablk obj tch state lru_flag",
    "dba_objects": "object_id object_name object_type",
    "dba_extents": "segment_name file_id block_id blocks",
    "dba_segments": "segment_name bytes blocks",
    "dba_2pc_pending": "*",
    "dual": "*",
}
STATISTICS = {
    "user commits", "redo size", "physical reads", "physical writes", "consistent gets",
    "db block gets", "parse count (total)", "parse count (hard)", "enqueue deadlocks",
    "global cache cr blocks served", "global cache cr blocks received", "global cache pings",
    "global cache false pings", "global cache soft pings"}
DEFAULTS = {
    "on_error": "statement", "cursor_sharing": "force", "_db_aging_touch_time": "3",
    "_db_aging_hot_criteria": "2", "_db_aging_stay_count": "99", "_db_percent_hot_default": "50",
    "_db_percent_hot_keep": "0", "_db_percent_hot_recycle": "0"}


def test_every_view_has_its_columns_and_live_rows(cluster, db):
    db.run("create table t (id int primary key, n int) with (gc_locks = 1, fillfactor = 10)")
    db.run("insert into t select n, 0 from generate_series(1, 300) n")
    other, waiter = cluster.connect(2), cluster.connect(2)
    other.run("update t set n = 1 where id = 1")
    db.run("begin; update t set n = 2 where id = 2; prepare transaction 'pending'")
    db.run("begin; update t set n = 3 where id = 3")
    with waiter.cursor() as cursor, ThreadPoolExecutor() as pool:
        blocked = pool.submit(cursor.execute, "update t set n = 4 where id = 3")
        try:
            wait_until(lambda: other.value("select count(*) from gv$lock where request > 0"))
            for view, names in VIEWS.items():
                columns = ", ".join(names.split())
                rows = db.run(f"select {columns} from {view}")
                if view.startswith("v$"):
                    rows = other.run(f"select inst_id, instance_number, {columns} from g{view}")
                    assert all(row[0] == row[1] for row in rows), view
                assert rows, view
        finally:
            db.run("commit")
        blocked.result()
    db.run("commit prepared 'pending'")
    assert STATISTICS <= {name for name, in db.run("select name from v$sysstat")}


@pytest.mark.parametrize("query, asked, rows", [
    ("from gv$database", {2, 3}, 3),
    ("from gv$database where inst_id = 2", {2}, 1),
    ("from gv$database where inst_id = 3", {3}, 1),
    ("from gv$database where 1 = instance_number and current_scn > 0", set(), 1),
    ("from gv$instance where instance_number = 3", {3}, 1),
    ("from gv$database where inst_id in (1, 3)", {3}, 2),
    ("from gv$database where inst_id between 2 and 9 and inst_id <> 3", {2}, 1),
    ("from gv$database where inst_id = (select 1 + 1)", {2}, 1),
    ("from gv$database where 6 / (4 - inst_id) = (select 3)", {2, 3}, 1),
    ("from gv$database where inst_id = 7", set(), 0),
    ("from (select * from gv$database) d where inst_id = 2", {2}, 1),
    ("from gv$database where inst_id = 2 or current_scn > 0", {2, 3}, 3),
    ("from gv$database where 6 / (4 - inst_id) = 3", {2, 3}, 1),
    ("from generate_series(1, 3) n where exists (select from gv$database where inst_id = n)",
     {2, 3}, 3),
    ("from generate_series(1, 3) n left join gv$database on inst_id = 2", {2}, 3)])
def test_a_filter_on_the_instance_asks_no_other(cluster, db, query, asked, rows):
    def served():
        return {n: cluster.statistic(n, "global view requests served") for n in (2, 3)}

    before = served()
    assert db.value(f"select count(*) {query}") == rows
    assert {n for n, count in served().items() if count > before[n]} == asked


@pytest.mark.parametrize("test", ["in", "not in", "= any", "<> all"])
def test_a_filter_on_the_instance_does_not_lose_the_error_of_a_subquery(db, test):
    with raises("22012"):
        db.run(f"select from gv$database where inst_id {test}"
               " (select 2 / (2 - n) from generate_series(1, 3) n)")


def test_no_view_waits_for_a_fence_that_has_no_proof(make_cluster):
    """Until the proof, the survivors have no incarnation in which to ask each other."""
    cluster = make_cluster(3, {"heartbeat_timeout": 1500}, start=False)
    cluster.start(1, 3)
    db = cluster.connect(1)
    views = [name for name, in db.run("select name from v$fixed_table where name like 'gv$%'")]
    with out_of_reach(cluster, 2) as (_, pid):
        cluster.run(2, "create table unknown_to_the_survivors (n int)")
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: "paraserv fence 2 --confirm" in cluster.logs(), "the log to say why")
        for view in views:
            db.notices.clear()
            assert {row[0] for row in db.run(f"select * from {view}")} <= {1}
            assert [notice.splitlines()[0] for notice in db.notices] == [
                f"WARNING:  the rows of instance {n} are missing from {view}" for n in (2, 3)]
        assert db.run("select inst_id, status from gv$instance") == [(1, "OPEN")]
    assert db.value("select count(*) from unknown_to_the_survivors") == 0
    assert db.run("select inst_id from gv$instance order by 1") == [(1,), (3,)]


def test_the_views_of_locks_count_a_ping(cluster, db):
    other = cluster.connect(2)
    block_table(db, "passed", 1)
    activity = "select from_val || ' to ' || to_val, counter from v$lock_activity"
    messages = "select name, sum(value) from gv$dlm_misc group by name"
    with growth_of(db, activity) as here, growth_of(other, activity) as there, \
            growth_of(db, messages) as sent:
        # Enough blocks that neither instance is the master of them all.
        db.run("insert into passed select n, filler from passed, generate_series(2, 40) n")
        other.run("update passed set filler = 'there'")
    assert here["X to NULL"] >= 40 and there["NULL to X"] >= 40
    for kind in "messages", "basts", "aasts":
        assert sent[f"dlm {kind} sent"] > 0 and sent[f"dlm {kind} received"] > 0


def test_a_wait_shows_its_event_and_its_lock(cluster, db):
    db.run("create table awaited as select 1 as n")
    db.run("begin; update awaited set n = 2")
    waiter = cluster.connect(1)
    sid = sid_of(waiter)
    update = in_background(waiter.run, "update awaited set n = 3")
    wait_until_blocked(db, 1, sid, update)
    assert db.run("select event, p1, p2 from v$session_wait where sid = %s", (sid,)) == db.run(
        "select 'enq: TX - row lock contention', xidusn * 65536 + xidslot, xidsqn"
        " from v$transaction where sid = pg_backend_pid()")
    waits = "select event, time_waited_micro from v$system_event"
    with growth_of(db, waits) as grown:
        db.run("select pg_sleep(0.05); commit")
        update.result()
    assert grown["enq: TX - row lock contention"] >= 50000


def test_the_parameters_have_their_defaults(db):
    assert dict(db.run("select name, value from v$parameter")).items() >= DEFAULTS.items()
    assert [db.value(f"show {name}") for name in DEFAULTS] == list(DEFAULTS.values())


def test_a_reset_returns_to_the_value_at_the_start(make_cluster):
    db = make_cluster(1, {"rollback_max_size": "1M", "rollback_segments": 1}).connect(1)
    block_table(db, "bulky", 200)
    rewrite = "update bulky set filler = translate(filler, 'xy', 'yx')"
    with raises("53100"):
        db.run(rewrite)
    db.run("alter system set rollback_max_size = '4M'")
    assert db.run(rewrite) == 200
    db.run("alter system reset rollback_max_size")
    assert db.value("show rollback_max_size") == "1M"


def test_alter_system_changes_an_online_parameter_of_one_instance(cluster, db):
    def spills():
        before = cluster.statistic(1, "sorts (disk)")
        db.run("select n from generate_series(1, 20000) n order by -n")
        return cluster.statistic(1, "sorts (disk)") > before

    assert not spills()
    db.run("alter system set work_mem = '64K'")
    assert spills() and db.value("show work_mem") == "64K"
    assert db.run("""select value, issys_modifiable from gv$parameter where name = 'work_mem'
        order by inst_id""") == [("64K", "IMMEDIATE"), ("16M", "IMMEDIATE"), ("16M", "IMMEDIATE")]
    assert "has set work_mem to 64K" in cluster.alert_log(1)
    db.run("alter system reset work_mem")
    assert not spills()

    db.run("alter system set cursor_sharing = exact")
    assert cluster.value(1, "show cursor_sharing") == "exact"
    db.run("alter system set cursor_sharing to default")
    assert cluster.value(1, "show cursor_sharing") == "force"


@pytest.mark.parametrize("statement, sqlstate, advice", [
    ("alter system set db_block_buffers = 100", "55P02", "paraserv.conf"),
    ("alter system set wrok_mem = 100", "42704", '"work_mem"'),
    ("alter system set work_mem = 1", "22023", "from 65536"),
    ("alter system set work_mem = 1, 2", "22023", "one value"),
    ("alter system set lock_timeout = 1", "0A000", "Use SET"),
    ("set db_block_buffers = 100", "55P02", "paraserv.conf"),
    ("set login_timeout = 5", "55P02", "ALTER SYSTEM")])
def test_what_cannot_change_says_why(db, statement, sqlstate, advice):
    with raises(sqlstate) as caught:
        db.run(statement)
    assert advice in caught[0].pgerror


def test_functions_checkpoint_switch_the_log_and_flush(db):
    db.run("create table flushed (n int)")
    buffers = "select count(*) from v$bh where objd = 'flushed'::regclass and status <> 'free'"
    for function in "checkpoint", "switch_logfile":
        db.run("insert into flushed values (1)")
        scn = db.value("select current_scn from v$database")
        db.run(f"select dbms_system.{function}()")
        assert db.value("select checkpoint_change# from v$database") >= scn
    assert db.value(buffers) > 0
    db.run("select dbms_system.flush_buffer_cache()")
    assert db.value(buffers) == 0


def test_only_an_administrator_changes_the_system(cluster, db):
    db.run("create user guest")
    guest = cluster.connect(1, user="guest")
    for statement in ("alter system set work_mem = '1M'", "select dbms_system.checkpoint()",
                      "select dbms_shared_pool.keep('x')"):
        with raises("42501"):
            guest.run(statement)
