"""Users and their privileges, granted on one instance and used on another."""

import io

import psycopg
import psycopg2
import pytest

from harness import raises

NODES = 2
SETTINGS = {"auth": "scram", "fence_options": "username=fence password=bmc-secret ip=%p"}


@pytest.fixture
def ann(cluster, db):
    db.run("create user ann password 'first secret'")
    db.run("create table t (id serial primary key, a int); insert into t (a) values (1)")
    yield cluster.connect(2, user="ann", password="first secret")
    db.run("drop table if exists t, own cascade; drop user if exists ann")


def test_passwords(cluster, ann, db):
    def refused(password):
        with pytest.raises(psycopg2.OperationalError) as refusal:
            cluster.connect(1, user="ann", password=password)
        return str(refusal.value)

    assert "authentication failed" in refused("wrong")
    ann.run("alter user current_user password 'second secret'")
    assert "authentication failed" in refused("first secret")
    assert cluster.connect(1, user="ann", password="second secret").value("select user") == "ann"
    db.run("alter user ann nologin")
    assert "not permitted" in refused("second secret")


def test_no_password_reaches_a_view_or_a_log(cluster, ann, db):
    ann.run("select 1; alter user ann password 'hush 1'; select 2")
    with psycopg.connect(cluster.dsn(2), autocommit=True) as extended:
        extended.execute("alter user ann password 'hush 2'", prepare=True)
    for sql, sqlstate in [("create user ann password 'hush 3'", "42710"),
                          ("alter user nobody password 'hush 4'", "42704"),
                          ("alter user ann password 'hush é'", "0A000"),
                          ("alter user ann password 'SCRAM-SHA-256$hush'", "22023")]:
        with raises(sqlstate) as caught:
            db.run(sql)
        assert "hush" not in caught[0].diag.message_primary + str(caught[0].diag.message_detail)
    with pytest.raises(psycopg2.OperationalError):
        cluster.connect(1, user="ann", password="hush 5")

    assert ann.value("show fence_options") == "username=fence password=*** ip=%p"
    shown = cluster.logs(1000)
    for (name,) in db.run("select oid::regclass::text from pg_class where relnamespace <> 2200"):
        shown += str(db.run(f"select * from {name}"))
    password = (cluster.dir / "pgpass").read_text().strip().split(":")[-1]
    for secret in ("hush", "first secret", "bmc-secret", "SCRAM-SHA-256$", password):
        assert secret not in shown


def test_only_an_administrator_sees_others_sql(ann, db):
    db.run("prepare mine as select a as confidential from t; execute mine")
    db.run("select a as confidential from t")
    assert "confidential" in str(db.run("select sql_text from gv$sql"))
    for (name,) in ann.run("select oid::regclass::text from pg_class where relnamespace <> 2200"):
        if ann.value("select has_table_privilege(%s, 'select')", [name]):
            assert "confidential" not in str(ann.run(f"select * from {name}"))
    for sql in ["create view own as select * from gv$sql", "explain analyze table sys.gv$sql",
                "with s as (table v$sql) select (select count(*) from s)",
                "declare c cursor with hold for table v$sql", "select * into own from v$sql"]:
        with raises("42501"):
            ann.run(sql)
    with raises("42501"):
        ann.cursor().copy_expert("copy (table v$sql) to stdout", io.StringIO())


@pytest.mark.parametrize("privileges, sql", [
    ("select", "select * from t"),
    ("select", "select (select max(a) from t)"),
    ("insert", "insert into t (a) values (2)"),
    ("insert, select", "insert into t (a) values (2) returning id"),
    ("insert, select, update", "insert into t values (1) on conflict (id) do update set a = 3"),
    ("update", "update t set a = 2"),
    ("update, select", "update t set a = 2 where id = 1"),
    ("select, update", "select * from t for update"),
    ("delete", "delete from t"),
    ("truncate", "truncate t"),
    ("select", "create table own as select * from t"),
    ("references", "create table own (t int references t)"),
])
def test_a_statement_needs_each_of_its_privileges(ann, db, privileges, sql):
    for privilege in privileges.split(", "):
        db.run(f"grant all on t to ann; revoke {privilege} on t from ann")
        with raises("42501"):
            ann.run(sql)
    db.run(f"revoke all on t from ann; grant {privileges} on t to public")
    ann.run(sql)


def test_a_view_reads_with_its_owners_rights(ann, db):
    db.run("create view v as select a from t; grant select on v, t to ann")
    ann.run("create view mine as select id from t")
    db.run("revoke select on t from ann")
    assert ann.run("select * from v") == [(1,)]
    for sql in ["select * from mine", "select * from v, t", "create view w as select * from t"]:
        with raises("42501"):
            ann.run(sql)


def test_what_only_owners_and_administrators_do(ann, db):
    sid = db.value("select pg_backend_pid()")
    for sql in ["drop table t", "create index on t (a)", "grant all on t to ann",
                "begin; lock table t", "create user bob", "alter user ann superuser",
                "alter user admin password 'mine'", "select * from gv$sql", "checkpoint",
                "alter system flush shared_pool", f"select pg_terminate_backend({sid})",
                f"select pg_cancel_backend({sid})", f"alter system kill session '{sid},1'",
                "alter system set work_mem = '8M'", "alter system flush buffer_cache",
                "alter system switch logfile", "drop user ann",
                "select setval('t_id_seq', 9)", "select nextval('t_id_seq')"]:
        with raises("42501"):
            ann.run(sql)
    ann.run("rollback")
    with raises("42501"):
        ann.cursor().copy_expert("copy t to stdout", open("/dev/null", "w"))
    db.run("alter table t owner to ann")
    ann.run("create index on t (a)")
    db.run("alter user ann superuser")
    assert ann.run("select * from gv$sql")


def test_a_dropped_user_keeps_no_rights(ann, db):
    db.run("grant select on t to ann")
    with raises("2BP01"):
        db.run("drop user ann")
    db.run("revoke all on t from ann; drop user ann; create user ann superuser")
    for sql in ["select * from t", "create table own (a int)", "alter user ann password 'x'"]:
        with raises("42501"):
            ann.run(sql)
