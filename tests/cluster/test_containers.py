"""The cluster in Docker, by scripts/containers and by the Compose file alone.

The image holds the executable under test, on a base that mmdebstrap makes once for each machine.
"""

import json
import os
import shutil
import subprocess
import uuid
from contextlib import closing

import psycopg2
import pytest

from faults import SANITIZED, bank_load, evict
from harness import PARASERV, ROOT, Cluster, require, reserve_ports, wait_until
from workloads import short_or_full


def has_docker():
    return shutil.which("docker") and subprocess.run(
        ["docker", "version"], capture_output=True).returncode == 0


pytestmark = [pytest.mark.skipif(SANITIZED, reason="the image has no sanitizer libraries"),
              pytest.mark.time_limit(900)]


def run(*words, environment=None, expect=0):
    done = subprocess.run([str(word) for word in words], text=True, capture_output=True,
                          env=os.environ | (environment or {}), stdin=subprocess.DEVNULL)
    assert expect in (None, done.returncode), f"{words}:\n{done.stdout}{done.stderr}"
    return done


@pytest.fixture(scope="module")
def image():
    require(has_docker(), "no Docker")
    name = f"paraserv-test-{uuid.uuid4().hex[:8]}"
    run(ROOT / "scripts/containers", "build", "--base=mmdebstrap", f"--binary={PARASERV}",
        environment={"PARASERV_IMAGE": name})
    yield name
    run("docker", "image", "rm", name)


class Containers(Cluster):
    """Enough of a Cluster for the bank."""

    def __init__(self, image):
        self.name = f"paraserv-test-{uuid.uuid4().hex[:8]}"
        super().__init__(ROOT / "paraserv-containers")
        self.image_name = image

    def paraserv(self, *arguments, expect=0):
        return run(ROOT / "scripts/containers", *arguments, expect=expect,
                   environment={"PARASERV_NAME": self.name, "PARASERV_IMAGE": self.image_name})

    def dsn(self, number):
        return super().dsn(number) + f" passfile='{self.dir / self.name}.pgpass'"

    def running(self):
        return [entry["id"] for entry in self.status()["instances"] if entry["state"] != "down"]

    def start(self):
        self.paraserv("up")

    def wait_exit(self, number):
        return int(run("docker", "wait", f"{self.name}-node{number}").stdout)

    def close(self):
        self.close_connections()
        for number in (1, 2, 3):
            log = run("docker", "logs", "--tail=40", f"{self.name}-node{number}", expect=None)
            print(log.stdout, log.stderr)
        self.paraserv("down", "--abort", "--volumes")
        self._port_claim.close()

    def check(self):
        self.close_connections()
        self.paraserv("down")
        run("docker", "run", "--rm", "--network=none", f"--volume={self.name}-data:/data",
            self.image_name, "paraserv", "check")


@pytest.fixture
def containers(image):
    with closing(Containers(image)) as cluster:
        yield cluster


def ask_fencer(container, action, plug):
    return subprocess.run(["docker", "exec", "-i", container, "fence_paraserv"], text=True,
                          input=f"action={action}\nplug={plug}\n", capture_output=True)


def health(container):
    return run("docker", "inspect", "--format={{with .State.Health}}{{.Status}}{{end}}",
               container).stdout.strip()


def test_the_script(containers):
    containers.paraserv("up", "--port", containers.first_port, "--set=log_file_size=8M")
    node = containers.status()["instances"][0]["container"]
    [details] = json.loads(run("docker", "inspect", node).stdout)
    assert details["Config"]["User"] == "paraserv" and not details["HostConfig"]["Privileged"]
    assert sorted(mount["Destination"] for mount in details["Mounts"]) == ["/data", "/fence"]
    assert ask_fencer(node, "status", "node2").stdout == "on\n"
    assert "no container for node9" in ask_fencer(node, "off", "node9").stdout
    assert ask_fencer(node, "off", f"{containers.name}-fencer").returncode == 1
    assert containers.paraserv("sql", "--instance", 2, "-Atc",
                               "select instance_number from v$instance").stdout == "2\n"
    wait_until(lambda: health(f"{containers.name}-node2") == "healthy", "the health check")
    assert health(f"{containers.name}-fencer") == ""

    hows = ["kill", "pause", "partition"]
    with bank_load(containers) as bank:
        for number, how in short_or_full(zip((3, 1, 2), hows),
                                         [(n, how) for n in (1, 2, 3) for how in hows]):
            story = evict(bank, number, how)
            assert how != "pause" or "fence agent" in story
            bank.restart()
        bank.lives[3] = None
        run("docker", "stop", f"{containers.name}-node3")
        assert containers.wait_exit(3) == 0
        wait_until(lambda: containers.run(
            1, "select reason from v$reconfiguration order by incarnation desc limit 1"
        ) == [("leave",)], "the leave")


def test_the_compose_file(image):
    command = ["docker-compose"] if shutil.which("docker-compose") else ["docker", "compose"]
    project = f"paraserv-test-{uuid.uuid4().hex[:8]}"
    port, claim = reserve_ports()
    environment = {"PARASERV_IMAGE": image, "PARASERV_SUBNET": f"10.215.{port // 16 % 256}",
                   **{f"PARASERV_PORT_{number}": str(port + number) for number in (1, 2, 3)}}

    def compose(*words, expect=0):
        return run(*command, "-p", project, "-f", ROOT / "packaging/containers/compose.yaml",
                   *words, environment=environment, expect=expect).stdout.strip()

    def members():
        return compose("exec", "-T", "node1", "paraserv", "sql", "--instance=1", "-Atc",
                       "select count(*) from gv$instance where status = 'OPEN'", expect=None)

    try:
        compose("up", "-d", "--no-build")
        wait_until(lambda: members() == "3", "three nodes")
        password = compose("exec", "-T", "node1", "cat", "pgpass").rpartition(":")[2]
        with closing(psycopg2.connect(host="127.0.0.1", port=port + 2, user="admin",
                                      dbname="paraserv", password=password)):
            assert compose("exec", "-T", "node1", "sh", "-c",
                           "printf 'action=off\\nplug=node3\\n' | fence_paraserv") == "off"
            wait_until(lambda: members() == "2", "the others to go on")
    finally:
        compose("down", "--volumes", "--timeout=0")
        claim.close()
