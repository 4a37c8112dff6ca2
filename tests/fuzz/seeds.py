"""Writes the first inputs of a fuzzer: seeds.py TARGET FOLDER."""

import struct
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "cluster"))

from wire import (CANCEL_REQUEST, COPY_DONE, SSL_REQUEST, SYNC, bind, describe,  # noqa: E402
                  execute, message, packet, parse, query, startup)

TABLE = query("create table if not exists t (id int primary key, s text); begin")
STATEMENTS = [
    "declare c cursor for values (1), (2); fetch 1 c; move all c; close c",
    "savepoint a; set local on_error = transaction; rollback to a",
    "prepare p (int) as update t set s = $1 where id < $1; explain analyze execute p (3)",
    "copy (select 1.5, '{a}'::text[], interval '1 day') to stdout (format csv, header)",
    "with recursive r (n) as (select 1 union select n + 1 from r where n < 5) "
    "select sum(n) over (order by n rows 1 preceding) from r left join t on id = n",
    "insert into t select 1, 'a' on conflict (id) do update set s = t.s || 'b'; delete from t",
    "select json_build_object('a', 1), 'pi'::regproc, has_table_privilege('t', 'select'), "
    "(information_schema._pg_expandarray(indkey)).x from pg_index",
    "select to_char(now(), 'YYYY Mon'), format('%s', 1), substr('abc', 2) ~ 'b+', round(1.5, 1)",
]
TEXTS = [b"-12.5e3", b"2024-02-29 23:59:59.5+01", b"1 year 2 days 03:04", b'{1,"2",NULL}', b"\\x00"]
HELLO, READY, HEARTBEAT, NUDGE, JOIN, BARRIER, MESSAGE, REQUEST, REPLY, FAILURE = 1, *range(3, 12)
STRANGER, INSIDER, MEMBER, VIEW, SIGNAL, LOCKS, OUTCOME, UNDO = (bytes([n]) for n in range(8))


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number >> 7)


def fields(*values):
    """A protobuf message whose fields count from 1. None leaves one out."""
    return b"".join(
        varint(number * 8) + varint(value) if isinstance(value, int)
        else varint(number * 8 + 2) + varint(len(value)) + value
        for number, value in enumerate(values, 1) if value is not None)


def frame(kind, topic=0, payload=b"", flags=0):
    return struct.pack("<IBBHQQQ", len(payload), kind, topic, flags, 0, 0, 0) + payload


def lock(name, id1, id2, held, wanted):
    return fields(int.from_bytes(name, "big"), id1, id2, 7, 1, 2, held, wanted, 0, 20001, 9, 1)


GREETING = b"PSIC\1\0\0\0" + frame(
    HELLO, 0, fields(b"paraserv", bytes(16), 2, None, b"local", 3000, bytes(32), 1))
WORD = struct.pack("<I", 5)
INTERCONNECT = [
    STRANGER + GREETING + frame(2, 0, bytes(32)),
    INSIDER + GREETING + b"\x16\3\1\0\4\1\0\0\0" + frame(READY),
    MEMBER + b"".join(frame(kind, 0, b"why") for kind in (NUDGE, JOIN, BARRIER, HEARTBEAT)),
    *(MEMBER + frame(MESSAGE, 0, fields(1, lock(name, id1, id2, 0, 6)))
      + frame(MESSAGE, 0, fields(kind, lock(name, id1, id2, 1, 4), 0, 0, bytes(16)))
      for kind in range(1, 9) for name, id1, id2 in [(b"TM", 1, 0), (b"BL", 1, kind)]),
    *(MEMBER + frame(MESSAGE, channel, fields(1, 1, 1)) for channel in range(1, 7)),
    MEMBER + frame(MESSAGE, 7, fields(fields(b"group", b"data"))),
    *(MEMBER + frame(REQUEST, service, payload) for service, payload in [
        (0, fields(1, 1, 1, bytes(24))), (1, fields(1, 1, 1, 5)),
        (1, fields(1, 1, 1, None, 9, 1, 64)), (2, fields(b"v$lock")), (2, fields(b"v$bh")),
        (3, fields(10001, 0, 1)), (4, struct.pack("<I", 5000)), (5, fields(0)),
        (5, fields(1, 5, 1)), (5, fields(2, 5)), (7, b""), (8, fields(1)),
        (8, fields(3, lock(b"TM", 1, 0, 1, 0), b"")),
        (9, fields(1, WORD, WORD, WORD, WORD + bytes(4)))]),
    MEMBER + frame(REQUEST, 2, b"\x0a\5", flags=1) + frame(REQUEST, 2, b"v$sga"),
    VIEW + frame(REPLY, 0, fields(b"\1\0", bytes(2), b"\2", b"name\0")),
    SIGNAL + frame(REPLY, 0, fields(1)),
    SIGNAL + frame(FAILURE, 0, fields(b"42501", b"message", b"detail", b"hint")),
    LOCKS + frame(REPLY, 0, fields(0, lock(b"TX", 1, 1, 6, 0), b"select")),
    OUTCOME + frame(REPLY, 0, fields(1, 1, 5)),
    UNDO + frame(REPLY, 0, bytes(32), flags=1) + frame(REPLY, 0, bytes(32)),
]
SEEDS = {
    "interconnect": INTERCONNECT,
    "configuration": [b"port = 6000 # ours\nlog_buffer = '8M'\n[instance 2]\r\nauth = trust",
                      "port = 1\rssl = on".encode("utf-16")],
    "copy": [b"\0\3a\t\\N\n\\x41\\t\tb\n\\.\n", b'\x11\x40a,b\r\n"x""\n",\r\n'],
    "redo": [struct.pack("<QIIII4H4H4s", 1, 5, 6, 0, 20, 1, 0, 0, 7, 2, 100, 4, 0, b"data")],
    "value": [bytes([choice]) + text for choice in range(0, 120, 2) for text in TEXTS],
    "wire": [
        packet(SSL_REQUEST) + startup(options="-c on_error=transaction") + query("select 1, 'a'"),
        startup() + TABLE + parse("insert into t values ($1, $2) returning *", "s", [23])
        + describe("S", "s") + bind(b"\0\0\0\1", None, statement="s", formats=[1, 0])
        + describe("P") + execute(limit=1) + message("C", b"Ss\0") + SYNC,
        startup() + TABLE + query("copy t from stdin") + message("d", b"1\tx\n") + COPY_DONE
        + query("select s, count(*) from t where id in (1, 2) group by 1 order by 2 limit 1"),
        b"s" + startup() + message("p", b"SCRAM-SHA-256\0\0\0\0\x0bn,,n=,r=abc")
        + message("p", b"c=biws,r=abc,p=" + b"A" * 43 + b"="),
        packet(CANCEL_REQUEST, struct.pack("!II", 10001, 7)),
        startup(client_encoding="latin1", TimeZone="Europe/Paris") + parse("select $1, now()")
        + bind(b"\xe9", portal="p", result_formats=[1]) + execute("p") + message("H") + SYNC,
        *(startup() + TABLE + query(sql) for sql in STATEMENTS),
    ],
}

for number, seed in enumerate(SEEDS[sys.argv[1]]):
    Path(sys.argv[2], f"seed-{number}").write_bytes(seed)
