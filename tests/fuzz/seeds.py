"""Writes the first inputs of a fuzzer: seeds.py TARGET FOLDER."""

import struct
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "cluster"))

from wire import (COPY_DONE, SSL_REQUEST, SYNC, bind, describe, execute, message,  # noqa: E402
                  packet, parse, query, startup)

TABLE = query("create table if not exists t (id int primary key, s text); begin")
TEXTS = [b"-12.5e3", b"2024-02-29 23:59:59.5+01", b"1 year 2 days 03:04", b'{1,"2",NULL}', b"\\x00"]
SEEDS = {
    "configuration": [b"port = 6000 # ours\nlog_buffer = '8M'\n[instance 2]\r\nauth = trust"],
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
    ],
}

for number, seed in enumerate(SEEDS[sys.argv[1]]):
    Path(sys.argv[2], f"seed-{number}").write_bytes(seed)
