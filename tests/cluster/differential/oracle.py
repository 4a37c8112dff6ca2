"""A private PostgreSQL 15, and the comparison of its answers with ours."""

import os
import pwd
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from psycopg import pq

from harness import PATIENCE, wait_until

PROGRAMS = Path("/usr/lib/postgresql/15/bin")


@dataclass(frozen=True)
class Statement:
    sql: str
    ordered: bool = False  # Whether the statement fixes the order of its rows.
    binary: bool = False  # Whether to ask for the binary forms.


@contextmanager
def postgresql():
    """Yields a connection string. The server listens only on a socket in its own folder."""
    folder = Path(tempfile.mkdtemp(prefix="paraserv-oracle-"))
    options = {"cwd": folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL,
               "env": {"PATH": os.defpath}}
    server = None
    try:
        if os.geteuid() == 0:
            nobody = pwd.getpwnam("nobody")
            os.chown(folder, nobody.pw_uid, nobody.pw_gid)
            options |= {"user": nobody.pw_uid, "group": nobody.pw_gid, "extra_groups": []}
        subprocess.run([PROGRAMS / "initdb", "-D", "data", "-U", "oracle", "-E", "UTF8",
                        "--locale=C", "--auth=trust", "--no-sync"],
                       check=True, timeout=PATIENCE, **options)
        settings = ["listen_addresses=", "fsync=off", "jit=off", "autovacuum=off", "timezone=UTC"]
        server = subprocess.Popen([PROGRAMS / "postgres", "-D", "data", "-k", folder, "-p", "5432",
                                   *(f"--{setting}" for setting in settings)], **options)
        dsn = f"host={folder} port=5432 user=oracle dbname=postgres"
        wait_until(lambda: pq.PGconn.ping(dsn.encode()) == pq.Ping.OK, "PostgreSQL to start")
        yield dsn
    finally:
        if server:
            server.terminate()
            server.wait(PATIENCE)
        shutil.rmtree(folder)


@contextmanager
def connected(dsn):
    connection = pq.PGconn.connect(dsn.encode())
    try:
        assert connection.status == pq.ConnStatus.OK, connection.error_message
        yield connection
    finally:
        connection.finish()


def answer(connection, statement):
    """The SQLSTATE, or the command tag, column types and rows as they came over the wire."""
    if statement.binary:
        result = connection.exec_params(statement.sql.encode(), [], result_format=1)
    else:
        result = connection.exec_(statement.sql.encode())
    if result.status == pq.ExecStatus.FATAL_ERROR:
        sqlstate = result.error_field(pq.DiagnosticField.SQLSTATE)
        assert sqlstate, f"lost the connection in: {statement.sql}"
        return sqlstate.decode()
    columns = range(result.nfields)
    rows = [[result.get_value(row, column) for column in columns] for row in range(result.ntuples)]
    return (result.command_status, [result.ftype(column) for column in columns],
            rows if statement.ordered else sorted(rows, key=repr))
