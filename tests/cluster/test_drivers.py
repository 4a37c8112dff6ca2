"""Debian's drivers and tools, unchanged, logging in with a password."""

import asyncio
import datetime
import decimal
import os
import subprocess
import uuid
from pathlib import Path

import asyncpg
import psycopg
import pytest
import sqlalchemy
from harness import PATIENCE, ROOT
from sqlalchemy import orm

NODES = 2
SETTINGS = {"auth": "scram"}
CLIENTS = Path(__file__).parent / "clients"
VALUES = {
    "int2": -7, "int8": 2 ** 40, "float8": 0.1, "numeric": decimal.Decimal("-12345.6700"),
    "bool": True, "text": "Zoë's", "bytea": b"\0\xff", "date": datetime.date(2024, 2, 29),
    "timestamp": datetime.datetime(1999, 12, 31, 23, 59, 59, 5),
    "timestamptz": datetime.datetime(2030, 1, 1, tzinfo=datetime.timezone.utc),
    "interval": datetime.timedelta(days=3, seconds=4), "uuid": uuid.UUID(int=5),
}


@pytest.fixture
def password(cluster):
    return (cluster.dir / "pgpass").read_text().strip().split(":")[-1]


@pytest.fixture
def url(cluster, password):
    return f"postgresql://admin:{password}@127.0.0.1:{cluster.port(2)}/paraserv"


def run(*command, **variables):
    done = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE,
                          env=os.environ | variables)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("binary", [False, True])
def test_psycopg_3_values(url, binary):
    with psycopg.connect(url) as db:
        for name, value in VALUES.items():
            sql = f"select {'%b' if binary else '%t'}::{name}"
            assert db.execute(sql, [value], binary=binary).fetchone() == (value,)


def test_psycopg_3_pipeline_copy_and_savepoints(url):
    with psycopg.connect(url) as db, db.cursor() as cursor:
        db.execute("create table psycopg3 (id int primary key, name text)")
        cursor.executemany("insert into psycopg3 values (%s, %s)", [(n, "a") for n in range(50)])
        with cursor.copy("copy psycopg3 from stdin") as copy:
            copy.write_row((50, "tab\there"))
        with pytest.raises(psycopg.errors.UniqueViolation), db.transaction():
            db.execute("insert into psycopg3 values (51, 'undone')")
            db.execute("insert into psycopg3 values (1, 'twice')")
        with db.cursor("named") as named:
            named.execute("select * from psycopg3 where id >= %s order by id", [49])
            assert list(named) == [(49, "a"), (50, "tab\there")]


def test_an_asyncpg_pool_hands_out_its_connection_twice(url):
    async def use_pool():
        async with asyncpg.create_pool(url, min_size=1, max_size=1) as pool:
            async with pool.acquire() as db:
                sid = await db.fetchval("select pg_backend_pid()")
                for name, value in VALUES.items():
                    assert await db.fetchval(f"select $1::{name}", value) == value
                    # For most arrays the driver first asks the catalogs about the type.
                    assert await db.fetchval(f"select $1::{name}[]", [value]) == [value]
                await db.execute("create table asyncpg (id int)")
                await db.executemany("insert into asyncpg values ($1)", [(1,), (2,)])
                await db.execute("insert into asyncpg select a + b"
                                 " from unnest($1::int[], $2::int[]) u (a, b)", [1], [2])
                await db.execute("select pg_advisory_lock(1); set lock_timeout = 7;"
                                 "declare held cursor with hold for select 1")
            async with pool.acquire() as db, db.transaction():
                assert await db.fetchval("select pg_backend_pid()") == sid
                assert await db.fetchval("show lock_timeout") == "0"
                assert not await db.fetchval("select pg_advisory_unlock(1)")
                assert not await db.fetch("select 1 from pg_cursors where name = 'held'")
                rows = db.cursor("select id from asyncpg order by id", prefetch=2)
                assert [row["id"] async for row in rows] == [1, 2, 3]

    asyncio.run(use_pool())


def test_sqlalchemy_orm(url):
    base = orm.declarative_base()

    class Author(base):
        __tablename__ = "author"
        id = sqlalchemy.Column(sqlalchemy.Integer, primary_key=True)
        name = sqlalchemy.Column(sqlalchemy.String(40), nullable=False, unique=True)

    engine = sqlalchemy.create_engine(url)
    base.metadata.create_all(engine)
    with orm.Session(engine) as session:
        session.add_all([Author(name="Ada"), Author(name="Grace")])
        session.commit()
        session.query(Author).filter_by(name="Ada").one().name = "Augusta"
        session.commit()
        assert [a.name for a in session.query(Author).order_by(Author.id)] == ["Augusta", "Grace"]
    base.metadata.drop_all(engine)
    engine.dispose()


def test_sqlalchemy_reflects_a_schema(url, db):
    db.run("""create table shelf (id bigint generated always as identity (start 7) primary key);
        create table book (shelf int references shelf on delete cascade, title varchar(9) unique,
            pages int not null default 1 check (pages > 0));
        create index by_pages on book (pages desc)""")
    engine = sqlalchemy.create_engine(url)
    schema = sqlalchemy.MetaData()
    schema.reflect(engine, only=["book"])
    engine.dispose()
    book, shelf = schema.tables["book"], schema.tables["shelf"]
    assert [(c.name, str(c.type), c.nullable) for c in book.columns] == [
        ("shelf", "INTEGER", True), ("title", "VARCHAR(9)", True), ("pages", "INTEGER", False)]
    assert shelf.c.id.primary_key and shelf.c.id.identity.always and shelf.c.id.identity.start == 7
    assert [(key.column, key.ondelete) for key in book.foreign_keys] == [(shelf.c.id, "CASCADE")]
    assert {"book_title_key", "book_pages_check"} < {rule.name for rule in book.constraints}
    assert [index.name for index in book.indexes] == ["by_pages"]


def test_pg_isready(cluster):
    assert "accepting" in run("pg_isready", "-h", "127.0.0.1", "-p", str(cluster.port(1)))


def test_sysbench(cluster, db, password):
    command = ["sysbench", "oltp_read_write", "--db-driver=pgsql", "--pgsql-host=127.0.0.1",
               f"--pgsql-port={cluster.port(2)}", "--pgsql-user=admin", "--pgsql-db=paraserv",
               f"--pgsql-password={password}", "--table-size=1000"]
    run(*command, "prepare")
    run(*command, "--threads=2", "--events=40", "--time=0", "run")
    assert db.value("select count(*) from sbtest1") == 1000


def test_jdbc_fetches_in_parts_and_reads_the_schema(cluster, password):
    address = f"jdbc:postgresql://127.0.0.1:{cluster.port(2)}/paraserv"
    output = run("java", "-XX:TieredStopAtLevel=1", "-cp", "/usr/share/java/postgresql.jar",
                 CLIENTS / "Client.java", f"{address}?user=admin&password={password}")
    assert [line.strip() for line in output.splitlines()] == ["25 325"] * 7 + [
        "part TABLE", "id int4 name text", "1 jdbc 2 n", "jdbc id", "jdbc_pkey id", "pi",
        "true true"]


def test_node_pg(url):
    modules = ROOT / "build" / "node-pg"
    assert modules.exists(), "run scripts/install-packages test"
    assert run("node", CLIENTS / "client.js", url, NODE_PATH=str(modules)) == "done\n"


def test_a_client_with_two_hosts_outlives_its_instance(make_cluster):
    cluster = make_cluster(2)
    which = "select instance_number from v$instance"
    url = f"postgresql://admin@127.0.0.1:{cluster.port(1)},127.0.0.1:{cluster.port(2)}/paraserv"

    async def ask_with_asyncpg():
        async with asyncpg.create_pool(url, min_size=1) as pool:
            return await pool.fetchval(which)

    assert asyncio.run(ask_with_asyncpg()) == 1
    with psycopg.connect(url, autocommit=True) as db:
        assert db.execute(which).fetchone() == (1,)
        cluster.kill(1)
        with pytest.raises(psycopg.OperationalError):
            db.execute(which)
    with psycopg.connect(url) as db:
        assert db.execute(which).fetchone() == (2,)
    assert asyncio.run(ask_with_asyncpg()) == 2
