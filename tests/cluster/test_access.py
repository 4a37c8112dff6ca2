"""Who gets in: passwords, TLS, trusted addresses, and the limits on logins."""

import socket
import stat
import struct
import subprocess
from contextlib import ExitStack, closing, suppress

import psycopg2
import pytest
from harness import wait_until
from wire import SSL_REQUEST, Wire, message, packet, query, startup, text


def refused(cluster, reason, **options):
    with pytest.raises(psycopg2.OperationalError, match=reason):
        cluster.connect(1, **options)


def test_passwords(make_cluster):
    cluster = make_cluster(1, {"auth": "scram"})
    password = (cluster.dir / "pgpass").read_text().strip().split(":")[-1]
    assert cluster.connect(1, password=password).value("select current_user") == "admin"
    refused(cluster, "no password supplied", passfile=str(cluster.dir / "none"))
    refused(cluster, 'authentication failed for user "admin"', password="wrong")
    refused(cluster, 'authentication failed for user "nobody"', user="nobody", password=password)

    for answer in (query("select 1"), message("p", text("PLAIN") + bytes(4)), message("p")):
        wire = Wire(cluster.port(1), login=False)
        assert wire.talk(startup(), answer) == "R FATAL:08P01 closed"
        wire.close()

    # SASL lets a client send its first words only when it is asked for them.
    with closing(Wire(cluster.port(1), login=False)) as wire:
        wire.talk(startup(), until="R")
        assert wire.talk(message("p", text("SCRAM-SHA-256") + b"\xff" * 4), until="R") == "R"
        assert wire.bodies["R"] == struct.pack("!I", 11)
        assert wire.talk(message("p", b"n,,n=,r=abc"), until="R") == "R"
        assert wire.bodies["R"][4:].startswith(b"r=abc")

    assert stat.S_IMODE(cluster.dir.stat().st_mode) == 0o700
    for name in ("image", "pgpass", "passwords", "paraserv.conf"):
        assert stat.S_IMODE((cluster.dir / name).stat().st_mode) == 0o600
    assert password not in cluster.alert_log(1) + (cluster.dir / "passwords").read_text()

    cluster.paraserv("password")
    cluster.stop(1)
    cluster.start(1)
    refused(cluster, "authentication failed", password=password)


def test_tls(make_cluster):
    cluster = make_cluster(1, {"auth": "scram", "ssl": "required"}, start=False)
    assert "ssl_cert_file" in cluster.paraserv("serve", expect=1).stderr
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
         "-nodes", "-subj", "/CN=127.0.0.1", "-keyout", "server.key", "-out", "server.crt"],
        cwd=cluster.dir, check=True, capture_output=True)
    cluster.start()

    db = cluster.connect(1, sslmode="verify-full", channel_binding="require",
                         sslrootcert=str(cluster.dir / "server.crt"))
    large = "0123456789" * 300_000
    assert db.value("select %s", (large,)) == large
    assert cluster.connect(1, channel_binding="disable").value("select 1") == 1
    refused(cluster, "only encrypted connections", sslmode="disable")

    wire = Wire(cluster.port(1), login=False)
    assert wire.talk(packet(SSL_REQUEST), startup()) == "FATAL:08P01 closed"
    wire.close()


def test_a_stranger_gets_few_bytes_and_few_connections(make_cluster):
    cluster = make_cluster(1, {"auth": "scram", "sessions": 2, "login_timeout": 600})
    db = cluster.connect(1)
    # Only the headers are sent: the answer must not wait for what they announce.
    for sent, story in [(struct.pack("!I", 10_001), "FATAL:08P01 closed"),
                        (startup() + b"p" + struct.pack("!I", 10_001), "R FATAL:08P01 closed"),
                        (startup() + b"Q" + struct.pack("!I", 1 << 29), "R FATAL:54000 closed")]:
        with closing(Wire(cluster.port(1), login=False)) as wire:
            assert wire.talk(sent) == story

    with ExitStack() as stack:
        stories = [stack.enter_context(closing(Wire(cluster.port(1), login=False)))
                   .talk(startup(), until="R") for _ in range(202)]
        assert set(stories) == {"R", "FATAL:53300 closed"}
        assert db.value("select 1") == 1
    cluster.wait_open(1)


def test_trust_and_limits(make_cluster):
    cluster = make_cluster(1, {"trust_from": "127.0.0.1", "sessions": 2, "login_timeout": 2})
    address = ("127.0.0.1", cluster.port(1))
    silent = Wire(cluster.port(1), login=False)

    with socket.create_connection(address, source_address=("127.0.0.2", 0)) as stranger:
        stranger.sendall(startup())
        assert b"C28000\0" in stranger.makefile("rb").read()

    first = cluster.connect(1)
    wait_until(lambda: first.value("select count(*) from v$session") == 1)
    second = cluster.connect(1)
    refused(cluster, "too many sessions")
    second.close()
    wait_until(lambda: first.value("select count(*) from v$session") == 1)
    assert cluster.value(1, "select 1") == 1

    # Time counts from the connection, however busy the client keeps it.
    with socket.create_connection(address, timeout=0.1) as slow, pytest.raises(ConnectionError):
        for byte in startup(application_name="x" * 1200)[:-1]:
            slow.sendall(bytes([byte]))
            with suppress(TimeoutError):
                slow.recv(1000)

    assert silent.hear() == "closed"
    silent.close()
