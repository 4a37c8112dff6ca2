"""Ways to watch a cluster: the session views, GV$, top, ipc and the HTTP port."""

import http.client
import os
import pty
import re
import signal
import subprocess
import threading
from contextlib import closing

import pytest
from harness import PARASERV, PATIENCE, wait_until
from prometheus_client.parser import text_string_to_metric_families


def get(port, path):
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=PATIENCE)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return response.status, response.read().decode()


def test_every_view_answers_on_every_instance(db):
    views = [name for name, in db.run("select lower(name) from v$fixed_table")]
    assert "v$session" in views
    for view in views:
        db.run(f"select * from {view}")
        if view.startswith("v$"):
            assert {row[0] for row in db.run(f"select * from g{view}")} <= {1, 2, 3}
    assert db.run("select inst_id, instance_name, status from gv$instance order by 1") == [
        (n, f"paraserv{n}", "OPEN") for n in (1, 2, 3)]


def test_a_session_is_seen_from_another_instance(cluster, db):
    other = cluster.connect(3, application_name="payroll")
    sid = other.value("select pg_backend_pid()")
    wait_until(lambda: db.run(
        "select inst_id, username, program, status, event from gv$session where sid = %s", (sid,))
        == [(3, "admin", "payroll", "INACTIVE", "SQL*Net message from client")])
    assert db.value("select status from v$session where sid = pg_backend_pid()") == "ACTIVE"

    calls = other.value("select value from v$mystat where name = 'user calls'")
    assert calls == 2
    assert db.value("select value from gv$sesstat where name = 'user calls' and sid = %s",
                    (sid,)) == calls


def test_top_shows_who_blocks_whom(cluster, db):
    db.run("create table contested (n int); insert into contested values (1)")
    db.run("begin; update contested set n = 2")
    waiter = cluster.connect(2)
    sid = waiter.get_backend_pid()
    thread = threading.Thread(target=waiter.run, args=["update contested set n = 3"])
    thread.start()
    wait_until(lambda: db.value("select blocking_session from gv$session where sid = %s", (sid,)))
    screen = cluster.paraserv("top", "--count", 1).stdout
    db.run("commit")
    thread.join()
    assert "members 1,2,3" in screen
    assert f"session {db.get_backend_pid()}: " in screen
    assert f"  session {sid} has waited" in screen


def test_top_goes_on_drawing_while_an_instance_hangs(make_cluster):
    cluster = make_cluster(2, {"log_file_size": "1M", "heartbeat_timeout": 600000})
    cluster.run(1, "create table bounced (n int); insert into bounced values (0)")
    for number in (2, 1, 2):
        cluster.run(number, "update bounced set n = n + 1")
    screen, terminal = pty.openpty()

    def await_text(pattern):
        shown = ""
        while not re.search(pattern, shown):
            shown += os.read(screen, 4096).decode()

    with subprocess.Popen([PARASERV, "top"], env=cluster.environment(), stdout=terminal) as top:
        try:
            os.close(terminal)
            await_text(r"Hottest blocks(.*\n)+bounced +\d+ +0 +[1-9]")
            cluster.signal(1, signal.SIGSTOP)
            await_text("has not answered for 1 s")
            cluster.kill(1)
            await_text(r"members 2\s(.*\n)+ +1 down(.*\n)+Top waits")
        finally:
            top.kill()
            os.close(screen)


def test_ipc_lists_the_segments_that_the_kernel_has(cluster):
    with open("/proc/sysvipc/shm") as table:
        rows = [line.split() for line in table]
    segments = {row[1] for row in rows if row[4] == str(cluster.pid(2))}
    output = cluster.paraserv("ipc", "--instance", 2).stdout
    assert segments and segments == {
        line.split()[0] for line in output.splitlines() if " 0x" in line}


def test_gv_gives_the_survivors_rows_during_an_eviction(make_cluster):
    cluster = make_cluster(3)
    db = cluster.connect(1)
    assert db.value("select count(*) from gv$instance") == 3
    cluster.signal(2, signal.SIGSTOP)
    assert db.run("select inst_id from gv$instance order by 1") == [(1,), (3,)]
    assert "rows of instance 2 are missing" in db.notices[-1]
    cluster.wait_exit(2)


@pytest.fixture
def http_port(make_cluster):
    cluster = make_cluster(1, start=False)
    cluster.configure(1, {"http_port": cluster.port(10)})
    cluster.start()
    return cluster.port(10)


def test_health_tells_an_open_instance_from_the_rest(make_cluster):
    cluster = make_cluster(2, {"log_file_size": "1M", "heartbeat_timeout": 600000}, start=False)
    cluster.configure(2, {"http_port": cluster.port(10)})

    def complaint(number):
        return cluster.paraserv("health", "--instance", number, expect=1).stderr

    cluster.start(1)
    assert "Set http_port" in complaint(1)
    assert "does not answer" in complaint(2)
    cluster.signal(1, signal.SIGSTOP)
    cluster.launch(2)
    wait_until(lambda: "instance 2 is not open" in complaint(2))
    assert get(cluster.port(10), "/healthz") == (503, "not open\n")
    cluster.signal(1, signal.SIGCONT)
    wait_until(lambda: cluster.paraserv("health", "--instance", 2, expect=None).returncode == 0)


def test_metrics_and_health(http_port):
    assert get(http_port, "/healthz") == (200, "open\n")
    assert get(http_port, "/other")[0] == 404
    status, metrics = get(http_port, "/metrics")
    assert status == 200
    verdict = subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True,
                             capture_output=True, timeout=PATIENCE)
    assert verdict.returncode == 0, verdict.stderr
    samples = {(sample.name, sample.labels.get("name")): sample.value
               for family in text_string_to_metric_families(metrics) for sample in family.samples}
    assert samples["paraserv_members", None] == 1
    assert samples["paraserv_statistic_total", "logons cumulative"] == 1
