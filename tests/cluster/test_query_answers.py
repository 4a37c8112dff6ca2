"""The statements in queries/ give the same answers here as in PostgreSQL 15.

A statement ends with a semicolon at the end of a line. Its rows are compared in order if it has an
ORDER BY outside all brackets.
"""

import re
from pathlib import Path

import pytest

from differential.oracle import Statement, answer, connected, postgresql

NODES = 1
SETTINGS = {"work_mem": "64K"}
FOLDER = Path(__file__).parent / "queries"
TOPICS = sorted(path.stem for path in FOLDER.glob("*.sql") if path.stem != "tables")


def statements(topic):
    for sql in (FOLDER / f"{topic}.sql").read_text().split(";\n")[:-1]:
        outside, removed = sql, True
        while removed:
            outside, removed = re.subn(r"\([^()]*\)", "", outside)
        yield Statement(sql, ordered="order by" in outside)


def column_names(connection, statement):
    assert connection.prepare(b"", statement.sql.encode()).error_message == b""
    described = connection.describe_prepared(b"")
    return [described.fname(column) for column in range(described.nfields)]


@pytest.fixture(scope="module")
def servers(shared_cluster):
    with postgresql() as dsn, connected(dsn) as theirs, connected(shared_cluster.dsn(1)) as ours:
        for statement in statements("tables"):
            assert answer(ours, statement) == answer(theirs, statement)
        yield ours, theirs


@pytest.mark.parametrize("topic", TOPICS)
def test_answers_agree(servers, topic):
    differences = []
    for statement in statements(topic):
        ours, theirs = (answer(server, statement) for server in servers)
        if ours == theirs and not isinstance(theirs, str):
            ours, theirs = (column_names(server, statement) for server in servers)
        if ours != theirs:
            differences.append(f"{statement.sql}\n  ours:   {ours}\n  theirs: {theirs}")
    assert not differences, "\n".join(differences)
