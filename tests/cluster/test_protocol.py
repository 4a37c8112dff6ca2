"""The wire protocol, message by message: what is allowed, what is malformed, and who vanishes."""

import random
import socket
import struct

import pytest
from harness import wait_until
from wire import (CANCEL_REQUEST, COPY_DONE, FLUSH, GSS_REQUEST, PROTOCOL_3, SSL_REQUEST, SYNC,
                  Wire, bind, describe, execute, message, packet, parse, query, startup, text)

NODES = 2
SETTINGS = {"max_message_size": "1M"}
ENDLESS = "select g, repeat('x', 1000) from generate_series(1, 2000000000) g"


@pytest.fixture
def dial(cluster):
    wires = []

    def connect(number=1, login=True):
        wires.append(Wire(cluster.port(number), login))
        return wires[-1]

    yield connect
    for opened in wires:
        opened.close()


@pytest.fixture
def wire(dial):
    return dial()


@pytest.fixture
def table(db, request):
    """The name of a table with the rows (1, 0) to (5, 0)."""
    name = "t" + "".join(c for c in request.node.name.lower() if c.isalnum())[-50:]
    db.run(f"create table {name} (id int primary key, n int)")
    db.run(f"insert into {name} values (1, 0), (2, 0), (3, 0), (4, 0), (5, 0)")
    return name


def await_event(db, sid, prefix):
    wait_until(lambda: db.run(
        "select 1 from gv$session where sid = %s and state = 'WAITING' and event like %s",
        (sid, prefix + "%")), f"session {sid} to wait for {prefix}")


def await_gone(db, sid):
    wait_until(lambda: not db.run("select 1 from gv$session where sid = %s", (sid,)))


def cancel(dial, number, sid, key):
    request = packet(CANCEL_REQUEST, struct.pack("!II", sid, key))
    assert dial(number, login=False).talk(request) == "closed"


def test_login_reports_settings(wire):
    assert wire.settings["server_version"].startswith("15.")
    assert "paraserv" in wire.settings["server_version"]
    assert wire.settings["client_encoding"] == "UTF8"
    assert wire.settings["standard_conforming_strings"] == "on"
    assert wire.talk(query("set application_name = 'renamed'")) == "C Z:I"
    assert wire.settings["application_name"] == "renamed"


def test_encryption_is_declined_once_each(dial):
    wire = dial(login=False)
    for request in (GSS_REQUEST, SSL_REQUEST):
        wire.send(packet(request))
        assert wire.stream.read(1) == b"N"
    assert wire.talk(packet(SSL_REQUEST)) == "FATAL:0A000 closed"


def test_a_newer_client_is_told_the_version(dial):
    wire = dial(login=False)
    assert wire.talk(startup(PROTOCOL_3 + 2, **{"_pq_.wish": "1"})) == "v R K Z:I"
    assert wire.bodies["v"] == struct.pack("!II", PROTOCOL_3, 1) + text("_pq_.wish")


def test_options_in_the_startup_packet(dial):
    wire = dial(login=False)
    wire.talk(startup(options=r"-c application_name=a\ b --on-error=transaction"))
    assert wire.settings["application_name"] == "a b"
    assert wire.talk(query("begin; select 1 / 0")).endswith("ERROR:22012 Z:E")


@pytest.mark.parametrize("sent, story", [
    (b"GET / HTTP/1.1\r\n\r\n", "FATAL:08P01"),
    (struct.pack("!I", 3), "FATAL:08P01"),
    (packet(2 << 16), "FATAL:0A000"),
    (packet(PROTOCOL_3), "FATAL:08P01"),
    (packet(PROTOCOL_3, b"user\0admin"), "FATAL:08P01"),
    (packet(PROTOCOL_3, b"\0"), "FATAL:28000"),
    (packet(CANCEL_REQUEST), "FATAL:08P01"),
    (startup(database="other"), "R FATAL:3D000"),
    (startup(no_such_setting="1"), "R FATAL:42704"),
    (startup(options="-x"), "R FATAL:42601"),
    (startup(replication="database"), "R FATAL:0A000"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_bad_logins(dial, sent, story):
    assert dial(login=False).talk(sent) == story + " closed"


def test_simple_queries(wire):
    assert wire.talk(query("select 1, null, ''; select 2")) == "T D C T D C Z:I"
    assert wire.rows == [[b"1", None, b""], [b"2"]]
    assert wire.talk(query(" ; ")) == "I Z:I"
    assert wire.talk(query("selec")) == "ERROR:42601 Z:I"
    assert wire.talk(query("begin")) == "C Z:T"
    assert wire.talk(message("Q", b"select '\xff'\0")) == "ERROR:22021 Z:T"


def test_a_request_may_arrive_byte_by_byte(wire):
    wire.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    for byte in query("select 7"):
        wire.send(bytes([byte]))
    assert wire.hear() == "T D C Z:I"


def test_binary_parameters_and_results(wire):
    assert wire.talk(parse("select $1::int + 1, $2::text, $3::text", "s"),
                     describe("S", "s"), FLUSH, until="T") == "1 t T"
    assert wire.bodies["t"] == struct.pack("!HIII", 3, 23, 25, 25)
    values = bind(struct.pack("!i", 41), b"", None, statement="s", formats=[1], result_formats=[1])
    assert wire.talk(values, describe("P"), execute(), SYNC) == "2 T D C Z:I"
    assert wire.rows == [[struct.pack("!i", 42), b"", None]]
    assert wire.talk(message("C", b"Ss\0"), bind(statement="s"), SYNC) == "3 ERROR:26000 Z:I"
    assert wire.talk(parse(""), bind(), describe("P"), execute(), SYNC) == "1 2 n I Z:I"


def test_text_is_converted_to_the_clients_encoding(dial, db):
    wire = dial(login=False)
    wire.talk(startup(client_encoding="windows-1252"))
    assert wire.settings["client_encoding"] == "WIN1252"
    wire.talk(message("Q", b"create table accents (caf\xe9 text); "
                           b"insert into accents values ('1\x80')\0"))
    insert = parse("insert into accents values ($1), ($2) returning *")
    values = bind(b"2\xe9", b"3\xe9", formats=[0, 1], result_formats=[1])
    assert wire.talk(insert, values, describe("P"), execute(), SYNC) == "1 2 T D D C Z:I"
    assert wire.rows == [[b"2\xe9"], [b"3\xe9"]] and b"caf\xe9\0" in wire.bodies["T"]
    wire.talk(query("copy accents from stdin"), message("d", b"4\xe9\n"), COPY_DONE)
    assert db.run("select café from accents order by 1") == [("1€",), ("2é",), ("3é",), ("4é",)]

    assert wire.talk(query("select chr(937)")) == "T ERROR:22P05 Z:I"
    assert b'"?"' in wire.bodies["E"]
    assert wire.talk(message("Q", b"select '\x81'\0")) == "ERROR:22P05 Z:I"
    assert wire.talk(query("set client_encoding = 'UTF-16LE'")) == "ERROR:22023 Z:I"
    wire.talk(query("set client_encoding = utf8; select chr(937)"))
    assert wire.rows == [["Ω".encode()]]


def test_a_portal_that_fetch_could_not_start_does_not_pass_for_empty(wire, table):
    assert wire.talk(query("begin read only; set local on_error = statement")) == "C C Z:T"
    assert wire.talk(parse(f"select id from {table} for update"), bind(portal="p"),
                     SYNC) == "1 2 Z:T"
    assert wire.talk(query("fetch p")) == "ERROR:25006 Z:T"
    assert wire.talk(query("fetch p")) == "ERROR:55000 Z:T"


def test_a_portal_is_fetched_in_parts(wire, table):
    wire.talk(query("begin"))
    assert wire.talk(parse(f"select id from {table} order by id"), bind(portal="p"),
                     execute("p", 2), SYNC) == "1 2 D D s Z:T"
    assert wire.talk(query("select 1")) == "T D C Z:T"
    assert wire.talk(execute("p", 2), execute("p", 2), SYNC) == "D D s D C Z:T"
    assert wire.rows == [[b"3"], [b"4"], [b"5"]]


def test_an_error_skips_to_sync_and_undoes_the_pipeline(wire, db, table):
    insert = parse(f"insert into {table} values ($1, 0)")
    rows = [bind(key) + execute() for key in (b"6", b"1", b"7")]
    assert wire.talk(insert, *rows, query("select 1"), SYNC) == "1 2 C 2 ERROR:23505 Z:I"
    assert db.value(f"select count(*) from {table}") == 5


@pytest.mark.parametrize("sent, sqlstate", [
    (message("P", b"unterminated"), "08P01"),
    (message("P", text("", "select 1") + b"\xff\xff"), "08P01"),
    (message("B", text("", "") + struct.pack("!HHi", 0, 1, 1000)), "08P01"),
    (message("B", text("", "") + struct.pack("!HHiH", 0, 1, -2, 0)), "08P01"),
    (bind(b"1", formats=[2]), "22023"),
    (bind(b"1", formats=[0, 0]), "08P01"),
    (bind(), "08P01"),
    (bind(b"1", result_formats=[0, 0]), "08P01"),
    (bind(b"\0\0\0\0\0", formats=[1]), "22P03"),
    (describe("X"), "08P01"),
    (message("E"), "08P01"),
    (execute("nowhere"), "34000"),
    (message("C"), "08P01"),
], ids=lambda value: value if isinstance(value, str) else "")
def test_a_malformed_message_costs_its_request(wire, sent, sqlstate):
    assert wire.talk(parse("select $1::int"), sent, execute(), SYNC) == f"1 ERROR:{sqlstate} Z:I"
    assert wire.talk(query("select 1")) == "T D C Z:I"


def test_requests_that_answer_for_themselves(wire):
    assert wire.talk(message("Q", b"select 1")) == "ERROR:08P01 Z:I"
    assert wire.talk(message("F", bytes(10))) == "ERROR:0A000 Z:I"
    assert wire.talk(query("select '" + "x" * (2 << 20) + "'")) == "ERROR:54000 Z:I"
    assert wire.talk(query("select 1")) == "T D C Z:I"


@pytest.mark.parametrize("sent", [
    message("?"), message("p"), b"Q\0\0\0\3", b"Q\xff\xff\xff\xff", b"S\0\1\0\0",
], ids=["type", "password", "short", "huge", "long sync"])
def test_lost_framing_costs_the_connection_and_its_work(wire, db, table, sent):
    assert wire.talk(query(f"begin; update {table} set n = 1")) == "C C Z:T"
    assert wire.talk(sent) == "FATAL:08P01 closed"
    assert db.run(f"update {table} set n = n + 10") == 5
    assert db.value(f"select sum(n) from {table}") == 50


def test_damaged_conversations_harm_nobody(dial, db, table):
    chance = random.Random(1)
    sound = b"".join([
        query("begin"), parse(f"update {table} set n = n + $1 returning n", "s", [23]),
        describe("S", "s"), bind(b"\0\0\0\1", statement="s", formats=[1]), describe("P"),
        execute(limit=2), SYNC, query(f"copy {table} from stdin"), message("d", b"9\t9\n"),
        COPY_DONE])
    for _ in range(100):
        damaged = bytearray(sound)
        for at in chance.sample(range(len(query("begin")), len(sound)), 2):
            damaged[at] = chance.choice([0, 1, 0xff, chance.randrange(256)])
        wire = dial()
        wire.send(damaged)
        wire.socket.shutdown(socket.SHUT_WR)
        wire.hear(until="closed")
    assert db.run(f"select count(*), sum(n) from {table}") == [(5, 0)]


def test_copy_in_and_out(wire, table):
    assert wire.talk(query(f"copy {table} from stdin"), until="G") == "G"
    pieces = [message("d", piece) for piece in (b"6\t", b"", b"60\n7", b"\t\\N\n")]
    assert wire.talk(*pieces, FLUSH, COPY_DONE) == "C Z:I"
    assert wire.bodies["C"] == text("COPY 2")
    assert wire.talk(parse(f"copy {table} from stdin"), bind(), execute(), SYNC,
                     message("d", b"8\t80\n"), COPY_DONE, SYNC) == "1 2 G C Z:I"
    assert wire.talk(query(f"copy {table} to stdout")) == "H " + "d " * 8 + "c C Z:I"


def test_a_failed_copy_loads_nothing(wire, db, table):
    start, row = query(f"copy {table} from stdin"), message("d", b"6\t0\n")
    assert wire.talk(start, row, message("f", text("no more"))) == "G ERROR:57014 Z:I"
    assert wire.talk(start, row, message("d", b"x\t0\n"), row, COPY_DONE) == "G ERROR:22P02 Z:I"
    assert wire.talk(start, row, query("select 1")) == "G FATAL:08P01 closed"
    assert db.value(f"select count(*) from {table}") == 5


@pytest.mark.parametrize("via", [1, 2])
def test_cancel_ends_a_lock_wait(dial, wire, db, table, via):
    db.run(f"begin; update {table} set n = 1")
    wire.send(query(f"update {table} set n = 2"))
    await_event(db, wire.sid, "enq: TX")
    cancel(dial, via, wire.sid, wire.key)
    assert wire.hear() == "ERROR:57014 Z:I"


def test_a_wrong_or_late_cancel_does_nothing(dial, wire, db, table):
    cancel(dial, 1, wire.sid, wire.key)
    db.run(f"begin; update {table} set n = 1")
    wire.send(query(f"update {table} set n = 2"))
    await_event(db, wire.sid, "enq: TX")
    cancel(dial, 1, wire.sid, wire.key ^ 1)
    db.run("commit")
    assert wire.hear() == "C Z:I"


def test_a_client_that_vanishes_while_it_waits_frees_its_locks(dial, db, table):
    db.run(f"begin; update {table} set n = 1 where id = 1")
    wire = dial(2)
    wire.talk(query(f"begin; update {table} set n = 2 where id = 2"))
    wire.send(query(f"update {table} set n = 2 where id = 1"))
    await_event(db, wire.sid, "enq: TX")
    assert db.run("select blocking_instance, blocking_session from gv$session where sid = %s",
                  (wire.sid,)) == [(1, db.get_backend_pid())]
    wire.close()
    assert db.run(f"update {table} set n = n + 1 where id = 2 returning n") == [(1,)]
    await_gone(db, wire.sid)


def test_results_wait_for_a_slow_client(dial, wire, db):
    wire.send(query(ENDLESS))
    await_event(db, wire.sid, "SQL*Net message to client")
    cancel(dial, 1, wire.sid, wire.key)
    assert wire.hear().endswith("D ERROR:57014 Z:I")
    assert [int(row[0]) for row in wire.rows] == list(range(1, len(wire.rows) + 1))
    wire.send(query(ENDLESS))
    await_event(db, wire.sid, "SQL*Net message to client")
    wire.close()
    await_gone(db, wire.sid)


def test_a_session_is_killed_from_another_instance(dial, db, table):
    wire = dial(2)
    wire.talk(query(f"begin; update {table} set n = 1"))
    assert db.value("select pg_terminate_backend(%s)", (wire.sid,)) is True
    assert wire.hear() == "FATAL:57P01 closed"
    await_gone(db, wire.sid)
    assert db.value("select pg_terminate_backend(%s)", (wire.sid,)) is False
    assert db.value(f"select sum(n) from {table}") == 0
