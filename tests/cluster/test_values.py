"""Values on their way in and out: files through psql's \\copy, parameters, and large values."""

import datetime
import random
import uuid
from decimal import Decimal

import psycopg
import pytest

from harness import raises

NODES = 2
PEOPLE = [(1, "Zoë"), (2, "5 €, or so")]
CSV = 'ID,Name\n1,Zoë\n2,"5 €, or so"\n'


@pytest.fixture
def load(cluster, db, tmp_path):
    db.run("create table people (id integer, name text)")

    def run(contents, options="", expect=0):
        (tmp_path / "people.csv").write_bytes(contents)
        command = f"\\copy people from '{tmp_path}/people.csv' (format csv, header match{options})"
        return cluster.psql(1, "-c", command, expect=expect)

    yield run
    db.run("drop table people")


@pytest.mark.parametrize("contents, options", [
    pytest.param(CSV.replace("\n", "\r\n").encode("utf-8-sig"), "", id="mark and CRLF"),
    pytest.param(CSV.rstrip().encode(), "", id="no last newline"),
    pytest.param((CSV + "\n\n").encode(), "", id="trailing blank lines"),
    pytest.param(CSV.encode("cp1252"), ", encoding 'Windows-1252'", id="Windows-1252"),
    pytest.param(CSV.encode("iso8859-15"), ", encoding 'Latin-9'", id="Latin-9"),
    pytest.param((CSV.replace("ID,", "ID , ") + "  \n").encode(), "", id="stray spaces"),
])
def test_a_file_loads_as_it_was_saved(cluster, load, contents, options):
    load(contents, options)
    assert cluster.run(2, "select * from people order by id") == PEOPLE


@pytest.mark.parametrize("contents, message", [
    pytest.param(CSV.encode("cp1252"), "line 2: invalid byte sequence", id="unnamed encoding"),
    pytest.param(CSV.encode("utf-16"), "mark of UTF-16", id="UTF-16"),
    pytest.param((CSV + "\n3,x\n").encode(), "line 4: missing data", id="inner blank line"),
    pytest.param((CSV + '3,"x\n').encode(), "line 4: unterminated", id="open quote"),
    pytest.param((CSV + "x,3\n").encode(), "line 4, column id: invalid input", id="bad number"),
    pytest.param(CSV.replace(",", ";").encode(), 'If ";" separates', id="other delimiter"),
    pytest.param((CSV + "3,x,\n").encode(), "ends with a delimiter", id="last delimiter"),
])
def test_a_doubtful_file_names_the_cause_and_loads_nothing(db, load, contents, message):
    assert message in load(contents, expect=1).stderr
    assert db.value("select count(*) from people") == 0


@pytest.mark.parametrize("binary", [False, True])
def test_every_type_survives_a_parameter_an_index_and_another_instance(cluster, binary):
    values = {
        "smallint": -32768, "bigint": 2 ** 63 - 1, "numeric": Decimal("-1234567890123456789.00120"),
        "real": 0.5, "float8": 1e-300, "boolean": False, "text": "é\\'", "bytea": b"\0\xff",
        "date": datetime.date(1, 1, 1), "time": datetime.time(23, 59, 59, 999999),
        "timestamp": datetime.datetime(1969, 12, 31, 1, 2, 3, 4),
        "timestamptz": datetime.datetime(2038, 1, 20, tzinfo=datetime.timezone.utc),
        "interval": datetime.timedelta(days=-3, microseconds=7),
        "uuid": uuid.UUID(int=2 ** 127 + 1),
        "integer[]": [1, None, -1], "text[]": ["", "NULL", None, '"'],
    }
    slot = "%b" if binary else "%t"
    with psycopg.connect(cluster.dsn(1), autocommit=True) as writer, \
            psycopg.connect(cluster.dsn(2), autocommit=True) as reader:
        for name, value in values.items():
            writer.execute(f"create table kept (v {name} primary key)")
            writer.execute(f"insert into kept values ({slot})", [value])
            found = reader.execute(f"select v from kept where v = {slot}::{name}", [value],
                                   binary=binary)
            assert found.fetchall() == [(value,)], name
            writer.execute("drop table kept")


def test_values_of_many_megabytes_cross_instances(cluster, db):
    data = random.Random(1).randbytes(6 << 20)
    db.run("create table large (id int primary key, t text, b bytea)")
    with psycopg.connect(cluster.dsn(1), autocommit=True) as writer, \
            psycopg.connect(cluster.dsn(2), autocommit=True) as reader:
        writer.execute("insert into large values (1, %t, %b)", [data.hex(), data])
        assert reader.execute("select t, b from large").fetchall() == [(data.hex(), data)]
        reader.execute("update large set t = 'short', b = b || b")
        assert writer.execute("select t, b from large where id = 1", binary=True).fetchall() == [
            ("short", data * 2)]
    db.run("drop table large")


def test_rows_outgrow_their_block_and_shrink_again(cluster, db):
    other = cluster.connect(2)
    db.run("create table grown (id int primary key, t text)")
    db.run("insert into grown select n, '' from generate_series(1, 100) n")
    for session, reader, size in [(db, other, 10), (other, db, 200), (db, other, 1)]:
        session.run("update grown set t = repeat(chr(64 + id), id * %s)", [size])
        expected = [(n, chr(64 + n) * n * size) for n in range(1, 101)]
        assert sorted(reader.run("select * from grown")) == expected
        assert reader.run("select * from grown where id >= 98 order by id") == expected[97:]
    db.run("drop table grown")


def test_a_value_past_the_limit_is_refused_before_it_is_built(db):
    with raises("54000"):
        db.run("select repeat('ab', 2000000000)")
    with raises("22003"):
        db.run("select 10::numeric ^ 2000000000")


@pytest.mark.parametrize("condition", [
    "repeat('a', 3000000) like '%' || repeat('a', 100000) || 'b%'",
    "repeat('a', 3000000) ~ 'a{9000}[bc]'",
])
def test_a_slow_match_can_be_cancelled(db, condition):
    db.run("set statement_timeout = 200")
    with raises("57014"):
        db.run(f"select {condition}")
