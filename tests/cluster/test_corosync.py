"""Real Corosync daemons in network namespaces, with partitions made by nftables."""

import os
import signal
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from faults import SANITIZED, SETTINGS, bank_load, evict, losing, slow
from harness import require, wait_until
from test_coherence import loop_device
from workloads import FULL, short_or_full

pytestmark = pytest.mark.time_limit(short_or_full(300, 900))


class Network:
    """The namespaces of a cluster that `up` has made."""

    def __init__(self, cluster):
        self.cluster = cluster
        self.subnet = cluster.status()["instances"][0]["host"].rpartition(".")[0]

    def address(self, number):
        return f"{self.subnet}.{number}"

    def daemon(self, number):
        return int((self.cluster.dir / f"corosync/node-{number}/corosync.pid").read_text())

    def nft(self, number, rules):
        subprocess.run(["nsenter", f"--net=/proc/{self.daemon(number)}/ns/net", "nft", rules],
                       check=True)

    def deafen(self, number, *to, protocols="{ tcp, udp }"):
        """Drops what these nodes send to that one. Corosync uses UDP, and the interconnect TCP."""
        senders = ", ".join(self.address(other) for other in to)
        self.nft(number, "table ip test { chain in { type filter hook input priority 0; "
                         f"ip saddr {{ {senders} }} meta l4proto {protocols} drop; }}; }}")

    def split(self, one_side, other_side):
        for side, others in ((one_side, other_side), (other_side, one_side)):
            for number in side:
                self.deafen(number, *others)

    def heal(self):
        for number in self.cluster.nodes:
            self.nft(number, "add table ip test; delete table ip test")


def adopt(cluster, *numbers):
    """Starts again, as children of the test, the instances that `up` or `start` has started."""
    for number in numbers:
        cluster.paraserv("stop", number)
    cluster.start(*numbers)


@pytest.fixture
def make_network(make_cluster):
    require(os.geteuid() == 0, "network namespaces need root")

    def make(nodes):
        cluster = make_cluster(nodes, SETTINGS, start=False)
        cluster.paraserv("up", "--monitor", "corosync")
        network, local_dsn = Network(cluster), cluster.dsn
        cluster.dsn = lambda number: local_dsn(number).replace("127.0.0.1",
                                                               network.address(number))
        adopt(cluster, *cluster.nodes)
        return cluster, network

    return make


def test_kill_pause_and_partition(make_network):
    cluster, network = make_network(3)
    hows = ["kill"] if SANITIZED and not FULL else ["kill", "pause", "partition"]
    with bank_load(cluster) as bank:
        for number, how in short_or_full(zip((2, 3, 1), hows),
                                         [(n, how) for n in (1, 2, 3) for how in hows]):
            evict(bank, number, how)
            bank.restart()
            bank.wait_for_progress()

    daemons = [network.daemon(number) for number in cluster.nodes]
    namespace = subprocess.check_output(["ip", "netns", "identify", str(daemons[0])], text=True)
    cluster.paraserv("down")
    assert not list(Path("/run/netns").glob(namespace.rpartition("-")[0] + "*"))
    wait_until(lambda: not any(Path(f"/proc/{pid}/exe").exists() for pid in daemons), "the end")


@slow
def test_of_two_exactly_one_goes_on_and_the_other_forms_no_second_cluster(make_network):
    cluster, network = make_network(2)
    with bank_load(cluster) as bank:
        with losing(bank, 2):
            network.split([1], [2])
        incarnation = cluster.status()["incarnation"]
        cluster.launch(2)
        wait_until(lambda: "reach the live members 1" in cluster.paraserv("status").stdout)
        time.sleep(1.5 * SETTINGS["heartbeat_timeout"] / 1000)
        assert cluster.status()["incarnation"] == incarnation
        network.heal()
        cluster.wait_open(2)
        bank.lives[2] = object()


@slow
def test_three_of_five_go_on_and_then_the_last(make_network):
    cluster, network = make_network(5)
    with bank_load(cluster) as bank:
        with losing(bank, 1, 2):
            network.split([1, 2], [3, 4, 5])
        assert cluster.run(4, "select inst_number from v$active_instances") == [(3,), (4,), (5,)]
        bank.kill(3, 4)


@slow
def test_partial_failures(make_network):
    cluster, network = make_network(3)
    with bank_load(cluster) as bank:
        # Only Corosync dies.
        with losing(bank, 1):
            os.kill(network.daemon(1), signal.SIGKILL)
        assert "Corosync failed" in cluster.alert_log(1)
        cluster.paraserv("start", 1)
        adopt(cluster, 1)
        bank.lives[1] = object()

        # Only the interconnect fails, and one way only: the side {1, 2} beats {1, 3}.
        with losing(bank, 3):
            network.deafen(2, 3, protocols="tcp")
        network.heal()
        bank.restart()

        # The recoverer dies at about the time of its recovery.
        bank.kill(3)
        time.sleep(0.02)
        bank.kill(1)


@slow
def test_one_way_cut_and_partition_during_a_join(make_network):
    cluster, network = make_network(3)
    with bank_load(cluster) as bank:
        with losing(bank, 3):
            network.deafen(3, 1, 2)
        network.heal()
        for delay in short_or_full([0.02], [0, 0.02, 0.05, 0.1]):
            wait_until(lambda: "has 3 nodes" in cluster.alert_log(1).rpartition("Corosync ring")[2])
            cluster.launch(3)
            time.sleep(delay)
            network.split([3], [1, 2])
            time.sleep(2 * SETTINGS["heartbeat_timeout"] / 1000)
            bank.wait_for_progress()
            network.heal()
            cluster.processes[3].kill()
            cluster.wait_exit(3)
        bank.restart()


@slow
def test_a_node_is_added_and_all_are_restarted_in_turn(make_network):
    cluster, _ = make_network(2)
    with bank_load(cluster) as bank:
        cluster.paraserv("start", 3)
        adopt(cluster, 3)
        for number in (1, 2):
            bank.lives[number] = None
            cluster.stop(number)
            bank.wait_for_progress()
            bank.restart()
        assert cluster.value(3, "select count(*) from gv$reconfiguration "
                                "where evicted is not null") == 0


@slow
def test_a_node_whose_disk_fails_leaves(make_network):
    cluster, _ = make_network(3)
    cluster.stop(*cluster.nodes)
    os.truncate(cluster.image, cluster.image.stat().st_size + (256 << 20))
    with ExitStack() as stack:
        devices = {number: stack.enter_context(loop_device(cluster.image))
                   for number in cluster.nodes}
        for number, device in devices.items():
            cluster.configure(number, {"image": device, "lock_file": cluster.dir / "slots.lock"})
        cluster.start()
        # The flag belongs to the device, and would outlast this test's use of it.
        stack.callback(subprocess.run, ["blockdev", "--setrw", devices[2]], check=True)
        with bank_load(cluster) as bank, losing(bank, 2):
            subprocess.run(["blockdev", "--setro", devices[2]], check=True)
        assert "could not write" in cluster.alert_log(2)
