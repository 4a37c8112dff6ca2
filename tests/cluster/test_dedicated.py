"""Sessions that ask for a thread of their own."""

import threading
from pathlib import Path

import psycopg2
import pytest
from harness import raises, wait_until

NODES = 2
SETTINGS = {"workers": 1, "dedicated_servers": 2}
DEDICATED = "-c server=dedicated"


def dedicated_threads(cluster):
    """{name: nanoseconds on a processor}"""
    threads = {(task / "comm").read_text().strip(): int((task / "schedstat").read_text().split()[0])
               for task in Path(f"/proc/{cluster.pid(1)}/task").iterdir()}
    return {name: time for name, time in threads.items() if name.startswith("dedicated")}


def connect_dedicated(cluster):
    """A closed session gives its thread back a moment later."""
    def attempt():
        try:
            return cluster.connect(1, options=DEDICATED)
        except psycopg2.OperationalError as error:
            assert "too many dedicated sessions" in str(error)
            return None

    return wait_until(attempt, "a free thread")


def test_a_dedicated_session_runs_on_its_own_thread(cluster, db):
    assert dedicated_threads(cluster) == {}
    own = connect_dedicated(cluster)
    assert dict(db.run("select sid, server from v$session where sid in (%s, pg_backend_pid())",
                       (own.get_backend_pid(),))) == {
        db.get_backend_pid(): "SHARED", own.get_backend_pid(): "DEDICATED"}
    assert (db.value("show server"), own.value("show server")) == ("shared", "dedicated")

    [before] = dedicated_threads(cluster).values()
    commits = cluster.statistic(1, "user commits")
    own.run("create table t as select generate_series(1, 1000) n")
    cluster.run(2, "update t set n = n + 1")
    assert own.run("delete from t where n > 1000") == 1
    assert cluster.statistic(1, "user commits") > commits
    [after] = dedicated_threads(cluster).values()
    assert after > before


def test_the_threads_are_limited_and_reused(cluster):
    first, _ = connect_dedicated(cluster), connect_dedicated(cluster)
    with pytest.raises(psycopg2.OperationalError, match="too many dedicated sessions"):
        cluster.connect(1, options=DEDICATED)
    first.close()
    assert connect_dedicated(cluster).value("select 1") == 1
    assert len(dedicated_threads(cluster)) == 2


def test_the_server_is_chosen_when_connecting(cluster, db):
    with raises("55P02"):
        db.run("set server = dedicated")
    with pytest.raises(psycopg2.OperationalError, match="invalid value"):
        cluster.connect(1, options="-c server=pooled")


def test_a_dedicated_session_is_cancelled_and_ends_with_its_instance(make_cluster):
    cluster = make_cluster(1)
    db, own = cluster.connect(1), cluster.connect(1, options=DEDICATED)
    codes = []

    def sleep():
        with pytest.raises(psycopg2.Error) as caught:
            own.run("select pg_sleep(1000)")
        codes.append(caught.value.pgcode)

    for end in own.cancel, lambda: cluster.stop(1):
        thread = threading.Thread(target=sleep)
        thread.start()
        wait_until(lambda: db.value("select count(*) from v$session "
                                    "where event = 'pg_sleep' and state = 'WAITING'"))
        end()
        thread.join()
    assert len(codes) == 2 and codes[0] == "57014"
