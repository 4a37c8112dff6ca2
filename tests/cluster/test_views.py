"""The views and columns that users rely on, how GV$ asks, and what can be changed online."""

from concurrent.futures import ThreadPoolExecutor

import pytest
from harness import raises, wait_until

BUFFER = ("file# block# class# status dirty objd xnc forced_reads forced_writes "
          "lock_element_name")
DLM_LOCK = ("resource_name grant_level request_level which_queue owner_node group_id blocked "
            "blocker")
VIEWS = {
    "v$instance": "instance_number instance_name host_name version startup_time status",
    "v$active_instances": "inst_number inst_name",
    "v$reconfiguration": "incarnation reason members evicted fenced_by started",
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


def test_no_view_waits_for_a_fence_that_has_no_proof(make_cluster):
    cluster = make_cluster(2, {"heartbeat_timeout": 1000}, {2: {"lock_file": "elsewhere"}})
    db = cluster.connect(1)
    views = [name for name, in db.run("select name from v$fixed_table where name like 'gv$%'")]
    cluster.run(2, "create table unknown_to_the_survivor (n int)")
    cluster.kill(2)
    wait_until(lambda: "paraserv fence 2 --confirm" in cluster.alert_log(1), "the log to say why")
    for view in views:
        assert {row[0] for row in db.run(f"select * from {view}")} <= {1}
        assert f"rows of instance 2 are missing from {view}" in db.notices.pop()
    assert db.run("select inst_id, status from gv$instance") == [(1, "OPEN")]
    cluster.paraserv("fence", 2, "--confirm")
    assert db.value("select count(*) from unknown_to_the_survivor") == 0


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
