"""The catalogs, as psql and a DBA read them."""

import re

import psycopg2
import pytest
from harness import raises

NODES = 2


@pytest.fixture(scope="module", autouse=True)
def schema(shared_cluster):
    shared_cluster.run(2, """
        create table owners (id serial primary key, "Name" varchar(20) not null default 'none');
        create table pets (owner int references owners on delete cascade, age numeric(4, 1),
            check (age >= 0)) with (fillfactor = 50, buffer_pool = keep);
        create index by_age on pets (age desc, owner);
        create view elders as select owner from pets where age > 10;
        create user vet; grant select on pets to vet""")


@pytest.mark.parametrize("command, lines", [
    (r"\dt", ["public|owners|table|admin", "public|pets|table|admin"]),
    (r"\di", ["public|by_age|index|admin|pets", "public|owners_pkey|index|admin|owners"]),
    (r"\dv", ["public|elders|view|admin"]),
    (r"\ds", ["public|owners_id_seq|sequence|admin"]),
    (r"\df", []),
    (r"\df unnest", ["pg_catalog|unnest|SETOF anyelement|anyarray|func"]),
    (r"\dn", ["public|admin"]),
    (r"\du", ["admin|Superuser, Create role|{}", "vet||{}"]),
    (r"\l", ["paraserv|admin|UTF8|C|C||libc|"]),
    (r"\d owners", ["id|integer||not null|nextval('owners_id_seq'::regclass)",
                    "Name|character varying(20)||not null|'none'"]),
])
def test_psql_lists(cluster, command, lines):
    assert cluster.psql(1, "-At", "-c", command).stdout.splitlines() == lines


@pytest.mark.parametrize("command, parts", [
    (r"\d owners", ['"owners_pkey" PRIMARY KEY, btree (id)', 'TABLE "pets" CONSTRAINT']),
    (r"\d+ pets", ['"by_age" btree (age DESC, owner)', '"pets_age_check" CHECK (age >= 0)',
                   "FOREIGN KEY (owner) REFERENCES owners(id) ON DELETE CASCADE",
                   "fillfactor=50, buffer_pool=keep"]),
    (r"\d by_age", ['btree, for table "public.pets"']),
    (r"\d+ elders", ["SELECT owner FROM pets WHERE age > 10"]),
    (r"\d owners_id_seq", ["Owned by: public.owners.id"]),
    (r"\l+", ["pg_default", " kB"]),
    (r"\dt+", ["permanent"]),
    (r"\dp pets", ["vet=r/admin"]),
    (r"\d gv$lock", ["inst_id", "lmode"]),
])
def test_psql_describes(cluster, command, parts):
    shown = cluster.psql(1, "-c", command.replace("gv$lock", '"gv$lock"')).stdout
    assert [part for part in parts if part not in shown] == [], shown


def test_information_schema(db):
    assert db.run("""select column_name, data_type, is_nullable, numeric_precision, numeric_scale
        from information_schema.columns where table_name = 'pets' order by ordinal_position""") == [
        ("owner", "integer", "YES", 32, 0), ("age", "numeric", "YES", 4, 1)]


def test_information_schema_follows_a_foreign_key(db):
    assert db.run("""select k.table_name, k.column_name, u.table_name, u.column_name,
            unique_constraint_name, delete_rule
        from information_schema.referential_constraints
        join information_schema.key_column_usage k using (constraint_name)
        join information_schema.constraint_column_usage u using (constraint_name)""") == [
        ("pets", "owner", "owners", "id", "owners_pkey", "CASCADE")]


@pytest.mark.parametrize("expression, value", [
    ("has_table_privilege('vet', 'pets', 'insert, SELECT')", True),
    ("has_table_privilege('vet', 'pets', 'insert')", False),
    ("has_schema_privilege('public', 'create')", True),
    ("has_schema_privilege('pg_catalog', 'create')", False),
    ("to_regtype('int4')::text || coalesce(to_regtype('none')::text, '!')", "integer!"),
    ("'pg_catalog.pi'::regproc::text", "pi"),
    ("(information_schema._pg_expandarray('{7}'::int2[])).x", 7),
    ("""json_build_object('a"', 1.5, 'b', null, 'c', 'NaN'::real,
        'd', json_build_object(1, true))""",
     {'a"': 1.5, "b": None, "c": "NaN", "d": {"1": True}}),
    ("current_setting('max_connections') = current_setting('sessions')", True),
    ("string_agg(usename, ' ' order by usename) from pg_user", "admin vet"),
    ("sequencename from pg_sequences", "owners_id_seq"),
])
def test_what_tools_ask(db, expression, value):
    assert db.value(f"select {expression}") == value


@pytest.mark.parametrize("sql, sqlstate", [
    ("select '{}'::json", "0A000"), ("create table j (j json)", "0A000"),
    ("create table j as select json_build_object(1, 2)", "42P16"),
    ("select * from information_schema._pg_expandarray('{7}'::int2[])", "0A000"),
    ("select json_build_object(1)", "22023"), ("select 'abs'::regproc", "42725"),
    ("select has_table_privilege('pets', 'fly')", "22023"),
    ("select (information_schema._pg_expandarray('{7}'::int2[])).y", "42703"),
])
def test_refusals(db, sql, sqlstate):
    with raises(sqlstate):
        db.run(sql)


def test_version_says_what_drivers_want_and_what_this_is(db):
    assert re.match(r"PostgreSQL 15\.\d+ \(paraserv \d", db.value("select version()"))


@pytest.mark.parametrize("sql, subject", [
    ("insert into owners values (-1), (-1)", ("owners", None, "owners_pkey")),
    ("insert into owners values (-1, null)", ("owners", "Name", None)),
    ("insert into pets values (null, -1)", ("pets", None, "pets_age_check")),
    ("insert into pets values (-1, 1)", ("pets", None, "pets_owner_fkey")),
])
def test_a_violation_names_its_subject_in_fields(db, sql, subject):
    with pytest.raises(psycopg2.IntegrityError) as caught:
        db.run(sql)
    fields = caught.value.diag
    assert fields.schema_name == "public"
    assert (fields.table_name, fields.column_name, fields.constraint_name) == subject


def test_every_fixed_relation_can_be_read(db):
    names = db.run("select oid::regclass::text from pg_class where relnamespace <> 2200")
    assert ("information_schema.tables",) in names and ('"gv$ping"',) in names
    for (name,) in names:
        db.run(f"select * from {name}")


def test_a_dba_finds_the_blocks_and_locks_of_a_table(cluster, db):
    other = cluster.connect(2)
    db.run("insert into owners default values")
    for session in (other, db, other):
        session.run("""update owners set "Name" = 'x'""")
    assert ("owners", "TABLE") in db.run("select name, kind from gv$ping")
    assert db.value("""select count(*) from gv$bh b join dba_objects o on objd = data_object_id
        where object_name = 'owners' and not exists (select 1 from dba_extents
            where segment_name = 'owners' and b.block# between block_id and block_id + blocks - 1)
        """) == 0
    other.run("begin; delete from owners")
    assert db.run("""select l.instance_number, object_name, locked_mode from gv$locked_object l
        join dba_objects using (object_id) join gv$transaction using (xidusn, xidslot, xidsqn)
        order by 2""") == [(2, "owners", 3), (2, "pets", 3)]
