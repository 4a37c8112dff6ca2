"""The commands, as a user types them."""

import hashlib
import os
import re
import signal
import socket
import subprocess

import psycopg2
import pytest
from harness import PARASERV, PATIENCE, require, wait_until
from wire import Wire, startup

SMALL = ["--set", "db_block_buffers=1024", "--set", "log_file_size=4M"]


def up(cluster, *options, expect=0):
    return cluster.paraserv("up", "--port", cluster.first_port, *SMALL, *options, expect=expect)


def states(cluster):
    return {instance["id"]: instance["state"] for instance in cluster.status()["instances"]}


def sql(cluster, statement, *options):
    return cluster.paraserv("sql", *options, "-XAtq", "-c", statement).stdout.strip()


def digest(path):
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha1").digest()


def test_every_command_has_help(empty_cluster):
    overview = empty_cluster.paraserv("--help").stdout
    commands = re.findall(r"^  (\w+) ", overview, re.MULTILINE)
    assert {"up", "down", "serve", "check"} < set(commands)
    for command in commands:
        assert empty_cluster.paraserv(command, "--help").stdout.startswith(
            f"Usage: paraserv {command}")
    assert re.fullmatch(r"paraserv \d+\.\d+\.\d+\n", empty_cluster.paraserv("--version").stdout)


@pytest.mark.parametrize("words, said", [
    ("", "Usage"),
    ("upp", "unknown command"),
    ("up --node 3", "no option --node"),
    ("up --nodes 65", "from 1 to 64"),
    ("up --nodes", "needs a value"),
    ("up --set sesions=5", '"sessions"'),
    ("up --set auth=none", "scram"),
    ("start", "number of an instance"),
    ("stop 1 2", "unexpected argument"),
    ("evict 1 --how gently", "kill|pause|partition"),
    ("fence 1", "--confirm"),
    ("dump", "--block"),
    ("prune", "--keep"),
])
def test_wrong_usage_exits_with_2_and_does_nothing(empty_cluster, words, said):
    assert said in empty_cluster.paraserv(*words.split(), expect=2).stderr
    assert not empty_cluster.dir.exists()


def test_the_life_of_a_cluster(empty_cluster):
    cluster = empty_cluster
    url = up(cluster).stdout.splitlines()[-1]
    psycopg2.connect(url).close()
    before = cluster.status()
    assert [(i["id"], i["state"], i["host"], i["port"]) for i in before["instances"]] == [
        (n, "open", "127.0.0.1", cluster.port(n)) for n in (1, 2, 3)]
    sql(cluster, "create table t (n int); insert into t values (7)")
    assert sql(cluster, "select instance_number from v$instance", "--instance", 3) == "3"
    assert "running already" in cluster.paraserv("serve", "--instance", 2, expect=1).stderr
    assert "in use" in cluster.paraserv("check", expect=1).stderr
    assert "in use" in cluster.paraserv("format", "--force", expect=1).stderr
    cluster.paraserv("fence", 2, "--confirm", expect=1)

    cluster.paraserv("stop", 1)
    assert "not open" in cluster.paraserv("sql", "--instance", 1, expect=1).stderr
    timeline = cluster.paraserv("evict", 2).stdout
    assert "fenced" in timeline and "rolled back" in timeline
    assert states(cluster) == {1: "down", 2: "down", 3: "open"}
    assert "would survive" in cluster.paraserv("evict", 3, expect=1).stderr
    assert sql(cluster, "select n from t") == "7"

    cluster.paraserv("start", 5)
    cluster.paraserv("up")
    after = cluster.status()
    assert states(cluster) == {1: "open", 2: "open", 3: "open", 5: "open"}
    assert after["incarnation"] > before["incarnation"]
    assert after["instances"][2]["pid"] == before["instances"][2]["pid"]

    cluster.paraserv("down", "--abort")
    assert set(states(cluster).values()) == {"down"}
    cluster.paraserv("start", 2)
    assert sql(cluster, "select n from t") == "7"
    cluster.paraserv("down")
    assert "clean" in cluster.paraserv("check").stdout


def test_first_run_mistakes(empty_cluster):
    cluster = empty_cluster
    assert "paraserv up" in cluster.paraserv("status", expect=1).stderr

    with socket.create_server(("127.0.0.1", cluster.port(2))):
        assert "--port" in up(cluster, "--nodes", 2, expect=1).stderr
    assert states(cluster) == {1: "down", 2: "down"}

    image = digest(cluster.image)
    assert "--force" in cluster.paraserv("format", expect=1).stderr
    assert digest(cluster.image) == image

    conf = cluster.dir / "paraserv.conf"
    saved = conf.read_text()
    conf.write_text("\ndb_block_bufers = 100\n" + saved)
    complaint = cluster.paraserv("up", expect=1).stderr
    assert "paraserv.conf: line 2" in complaint and "db_block_buffers" in complaint

    conf.write_text(saved)
    cluster.image.write_text("somebody's thesis\n" * 1000)
    assert str(cluster.image) in cluster.paraserv("up", expect=1).stderr
    assert cluster.image.read_text() == "somebody's thesis\n" * 1000


@pytest.mark.parametrize("words, option", [
    ("up --dir {closed}/data", "--dir"),
    ("up --set image={closed}/image", "--set image=FILE"),
    ("up --set log_archive_dest={closed}/archive", "log_archive_dest"),
    ("backup --to {closed}/backup", "--to"),
])
def test_a_lack_of_permission_names_what_to_change(empty_cluster, tmp_path, words, option):
    empty_cluster.format(1, {"log_file_size": "1M"})
    (tmp_path / "closed").mkdir(mode=0o500)
    bound_by_modes = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    done = subprocess.run(
        [*bound_by_modes, PARASERV, *words.format(closed=tmp_path / "closed").split()],
        env=empty_cluster.environment(), text=True, capture_output=True, timeout=PATIENCE)
    assert done.returncode == 1
    assert "Permission denied\nHINT" in done.stderr and f"with {option}.\n" in done.stderr


def test_a_missing_device_is_not_made_as_a_file():
    require(subprocess.run(["unshare", "--mount", "true"]).returncode == 0, "mounting needs root")
    done = subprocess.run(
        ["unshare", "--mount", "sh", "-c",
         'mount -t tmpfs tmpfs /dev && '
         '"$0" format --dir /dev/shm/data --set image=/dev/sdb; ls /dev',
         PARASERV], text=True, capture_output=True, timeout=PATIENCE)
    assert "there is no device /dev/sdb" in done.stderr
    assert done.stdout == "shm\n"


def test_a_missing_program_is_named_with_its_package(empty_cluster, monkeypatch):
    cluster = empty_cluster
    up(cluster, "--nodes", 1)
    monkeypatch.setenv("PATH", str(cluster.dir))
    assert "postgresql-client" in cluster.paraserv("sql", expect=1).stderr
    cluster.paraserv("down")
    advice = "packages corosync" if os.geteuid() == 0 else "as root"
    assert advice in cluster.paraserv("up", "--monitor", "corosync", expect=1).stderr


def test_an_instance_whose_settings_differ_is_told_which(make_cluster):
    cluster = make_cluster(2, {"log_file_size": "1M"}, {2: {"heartbeat_timeout": 4000}},
                           start=False)
    cluster.start(1)
    complaint = cluster.paraserv("start", 2, expect=1).stderr
    assert "instance 1 has heartbeat_timeout = 3000, not 4000\nHINT" in complaint
    assert states(cluster) == {1: "open", 2: "down"}


def test_a_slow_command_shows_progress(make_cluster):
    cluster = make_cluster(2, {"log_file_size": "1M", "heartbeat_timeout": 600000})
    cluster.signal(1, signal.SIGSTOP)
    with subprocess.Popen([PARASERV, "stop", "2"], env=cluster.environment(), text=True,
                          stderr=subprocess.PIPE) as stop:
        said = stop.stderr.readline()
        cluster.signal(1, signal.SIGCONT)
    assert re.fullmatch(r" +\d+ s  .* still (stopping|reconfiguring)\n", said)
    assert (stop.returncode, cluster.wait_exit(2)) == (0, 0)


def test_a_stale_pid_file_gets_nobody_killed(make_cluster):
    cluster = make_cluster(1)
    cluster.kill(1)
    with subprocess.Popen(["cat"], stdin=subprocess.PIPE) as bystander:
        (cluster.dir / "instance-1.pid").write_text(f"{bystander.pid}\n")
        cluster.paraserv("stop", 1)
        cluster.paraserv("down", "--abort")
    assert bystander.returncode == 0


def test_check_recovers_in_private_and_names_damage(make_cluster):
    cluster = make_cluster(2, {"log_file_size": "4M"})
    cluster.run(1, "create table t (id int primary key, note text)")
    cluster.run(2, "insert into t values (1, 'a needle'), (2, 'hay')")
    cluster.connect(1).run("begin; insert into t values (3, 'never committed')")
    cluster.kill(1, 2)
    image = digest(cluster.image)
    assert "Not stopped cleanly: instance 1,2" in cluster.check()
    assert digest(cluster.image) == image
    redo = cluster.paraserv("dump", "--redo", 2, "--count", 2).stdout.splitlines()
    assert redo[0].startswith("thread 2: open") and len(redo) == 3

    cluster.start(1)
    assert cluster.value(1, "select count(*) from t") == 2
    block = cluster.value(1, "select max(block#) from v$bh where objd = 't'::regclass::int")
    cluster.stop(1)
    dump = cluster.paraserv("dump", "--block", block).stdout
    start = int(re.match(rf"block {block} at byte (\d+): .*, sound\n", dump)[1])
    with open(cluster.image, "r+b") as file:
        os.pwrite(file.fileno(), b"rot", start + 5000)
    assert "DAMAGED" in cluster.paraserv("dump", "--block", block).stdout
    assert re.search(rf"damaged: .*block {block}\b", cluster.paraserv("check", expect=1).stdout)


def test_an_instance_says_when_it_is_not_open(make_cluster):
    cluster = make_cluster(2, {"heartbeat_timeout": 600000}, start=False)
    cluster.start(1)
    cluster.signal(1, signal.SIGSTOP)
    cluster.launch(2)
    wait_until(lambda: states(cluster)[2] == "joining" and cluster.status()["instances"][1]["pid"])

    def answer():
        try:
            wire = Wire(cluster.port(2), login=False)
        except ConnectionRefusedError:
            return None
        story = wire.talk(startup())
        wire.close()
        return story

    assert wait_until(answer) == "FATAL:57P03 closed"
    cluster.signal(1, signal.SIGCONT)
    cluster.wait_open(2)


def test_a_clean_leave_ends_sessions_and_rolls_them_back(make_cluster):
    cluster = make_cluster(2)
    cluster.run(1, "create table t (n int)")
    db = cluster.connect(2)
    db.run("begin; insert into t values (1)")
    cluster.stop(2)
    with pytest.raises(psycopg2.OperationalError):
        db.run("commit")
    assert cluster.value(1, "select count(*) from t") == 0
    assert "instance 2 has stopped" in cluster.alert_log(2)
