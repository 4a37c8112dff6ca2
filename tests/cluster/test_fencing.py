"""A frozen instance that the others cannot kill, since it runs in a pid namespace of its own."""

import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import psycopg2

from faults import SETTINGS, slow
from harness import PARASERV, PATIENCE, SANITIZER_REPORT, require, wait_until
from wire import Wire, query

# It fences as a storage switch does: the process lives on, and each write of its to a file fails.
CUTTING_AGENT = f"""#!{sys.executable}
import resource, sys
options = dict(line.strip().split("=", 1) for line in sys.stdin if "=" in line)
pid = int(open(options["pid_file"]).read())
if options["action"] == "off":
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, 0))
else:
    sys.exit(2 if resource.prlimit(pid, resource.RLIMIT_FSIZE) == (0, 0) else 0)
"""


def accepts(cluster, number):
    try:
        return cluster.value(number, "select true")
    except psycopg2.OperationalError:
        return False


@contextmanager
def out_of_reach(cluster, number):
    """Runs an instance. Yields a process that ends as it does and carries its log, and its pid."""
    unshare = ["unshare", "--pid", "--fork", "--kill-child"]
    require(subprocess.run([*unshare, "true"]).returncode == 0, "a pid namespace needs root")
    with subprocess.Popen([*unshare, PARASERV, "serve", "--instance", str(number)],
                          env=cluster.environment(), stderr=subprocess.PIPE, text=True) as parent:
        try:
            wait_until(lambda: parent.poll() is not None or accepts(cluster, number), "its start")
            yield parent, int(Path(f"/proc/{parent.pid}/task/{parent.pid}/children").read_text())
        finally:
            parent.kill()
            assert not SANITIZER_REPORT.search(parent.stderr.read())


def open_accounts(cluster):
    cluster.start(1)
    cluster.run(1, "create table accounts (id int primary key, balance int)")
    cluster.run(1, "insert into accounts values (1, 0), (2, 0)")


def cluster_with_agent(make_cluster, pid_file, **settings):
    agent = pid_file.with_name("agent")
    agent.write_text(CUTTING_AGENT)
    agent.chmod(0o700)
    fencing = {"fence_agent": agent, "fence_options": f"pid_file={pid_file}"}
    cluster = make_cluster(2, SETTINGS | fencing | settings,
                           {n: {"fence_plug": f"node{n}"} for n in (1, 2)}, start=False)
    open_accounts(cluster)
    return cluster


@slow
def test_an_agents_word_waits_for_a_lock_in_the_image(make_cluster, tmp_path):
    pid_file = tmp_path / "pid"
    cluster = cluster_with_agent(make_cluster, pid_file)
    with out_of_reach(cluster, 2) as (_, pid):
        pid_file.write_text(str(pid))
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: "reports it off, and it still holds its lock" in cluster.alert_log(1))
        assert "instance 2 is fenced:" not in cluster.alert_log(1)
    assert cluster.run(1, "update accounts set balance = 1") == 2
    assert "instance 2 is fenced: fence agent" in cluster.alert_log(1)


@slow
def test_an_evicted_instance_that_wakes_up_commits_nothing_and_stops(make_cluster, tmp_path):
    pid_file = tmp_path / "pid"
    cluster = cluster_with_agent(make_cluster, pid_file, lock_file="slots.lock")
    with out_of_reach(cluster, 2) as (parent, pid):
        pid_file.write_text(str(pid))
        client = Wire(cluster.port(2))
        client.talk(query("update accounts set balance = 1 where id = 1"))
        client.talk(query("begin; update accounts set balance = 666 where id = 2"))
        os.kill(pid, signal.SIGSTOP)
        assert cluster.run(1, "update accounts set balance = balance + 10") == 2
        assert cluster.run(1, "select fenced_by from v$reconfiguration where evicted = '2'") == [
            ("2: fence agent",)]
        incarnation = cluster.status()["incarnation"]

        client.send(query("commit"))
        os.kill(pid, signal.SIGCONT)
        assert client.hear() == "closed"
        client.close()
        assert parent.wait(PATIENCE) == 1
    assert cluster.status()["incarnation"] == incarnation
    cluster.stop(1)
    cluster.start(2)
    assert cluster.run(2, "select * from accounts order by id") == [(1, 11), (2, 10)]
    cluster.check()


@slow
def test_a_stop_does_not_wait_for_ever_for_a_fence(make_cluster):
    cluster = make_cluster(2, SETTINGS, start=False)
    open_accounts(cluster)
    with out_of_reach(cluster, 2) as (_, pid):
        cluster.connect(1).run("begin; update accounts set balance = 666 where id = 1")
        # The block that the rollback needs is now with instance 2.
        cluster.run(2, "update accounts set balance = 2 where id = 2")
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: "paraserv fence 2 --confirm" in cluster.alert_log(1), "the fence")
        cluster.signal(1, signal.SIGTERM)
        assert cluster.wait_exit(1) == 1
        assert "stopped without leaving cleanly" in cluster.alert_log(1)
    cluster.start(1)
    assert cluster.run(1, "select * from accounts order by id") == [(1, 0), (2, 2)]
    cluster.check()


@slow
def test_an_idle_instance_stops_while_the_cluster_waits_for_a_fence(make_cluster):
    cluster = make_cluster(2, SETTINGS, start=False)
    open_accounts(cluster)
    with out_of_reach(cluster, 2) as (_, pid):
        cluster.run(2, "update accounts set balance = 2 where id = 2")
        cluster.run(1, "update accounts set balance = 1 where id = 1")
        os.kill(pid, signal.SIGSTOP)
        wait_until(lambda: "paraserv fence 2 --confirm" in cluster.alert_log(1), "the fence")
        cluster.signal(1, signal.SIGTERM)
        # It leaves cleanly unless one of its daemons happens to need instance 2.
        assert cluster.wait_exit(1) in (0, 1)
    cluster.start(1)
    assert cluster.run(1, "select * from accounts order by id") == [(1, 1), (2, 2)]
    cluster.check()
