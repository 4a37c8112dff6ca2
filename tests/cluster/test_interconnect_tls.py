"""What interconnect_tls hides, and what an instance that differs in it is told."""

import ctypes
import os
import socket
import struct

import pytest
from harness import require

ROW = "a row that travels between caches"
ETH_P_IP, SO_ATTACH_FILTER = 0x0800, 26


def capture(ports):
    """A socket that gets the loopback's packets to and from these ports, and no others."""
    load_half, jump_if_equal, give = 0x28, 0x15, 0x06
    program = []
    for offset in (20, 22):  # The two ports, behind an IP header.
        program.append((load_half, 0, 0, offset))
        for port in ports:
            program += [(jump_if_equal, 0, 1, port), (give, 0, 0, 1 << 17)]
    program.append((give, 0, 0, 0))
    code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *line) for line in program))
    tap = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    tap.setsockopt(socket.SOL_SOCKET, SO_ATTACH_FILTER,
                   struct.pack("HP", len(program), ctypes.addressof(code)))
    tap.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
    tap.bind(("lo", ETH_P_IP))
    return tap


def drain(tap):
    packets = b""
    try:
        while True:
            packets += tap.recv(1 << 17)
    except BlockingIOError:
        return packets


@pytest.mark.parametrize("tls", ["off", "on"])
def test_rows_cross_the_wire_in_clear_only_without_tls(make_cluster, tls):
    require(os.geteuid() == 0, "capturing packets needs root")
    cluster = make_cluster(2, {"interconnect_tls": tls}, start=False)
    ports = [cluster.port(9), cluster.port(10)]
    for number, port in enumerate(ports, 1):
        cluster.configure(number, {"interconnect_port": port})
    cluster.start()
    writer, reader = cluster.connect(1), cluster.connect(2)
    writer.run("create table t (s text)")
    assert reader.run("select s from t") == []
    writer.run("insert into t values (%s)", [ROW])
    with capture(ports) as tap:
        assert reader.value("select s from t") == ROW
        packets = drain(tap)
    assert cluster.statistic(2, "global cache cr blocks received") > 0
    assert packets and (ROW.encode() in packets) == (tls == "off")


def test_an_instance_that_differs_is_told_what_to_do(make_cluster):
    cluster = make_cluster(2, {"interconnect_tls": "on"}, {2: {"interconnect_tls": "off"}},
                           start=False)
    cluster.start(1)
    complaint = cluster.paraserv("start", 2, expect=1).stderr
    assert "instance 1 has interconnect_tls = on, not off" in complaint
    assert "Give all instances the same value" in complaint
    assert cluster.value(1, "select max(incarnation) from v$reconfiguration") == 1

    cluster.configure(2, {"interconnect_tls": "on"})
    cluster.start(2)
    cluster.run(2, "create table t as select 1 as n")
    cluster.kill(2)
    assert cluster.value(1, "select n from t") == 1
