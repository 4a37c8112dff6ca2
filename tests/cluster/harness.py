"""Real clusters for tests: one `paraserv serve` process per instance, in a temporary folder.

The executable is $PARASERV, else build/paraserv. conftest.py has the fixtures. Whatever a test
asserts, it also fails if an instance died unasked, stopped uncleanly or left a sanitizer report.
"""

import json
import os
import random
import re
import signal
import socket
import subprocess
import time
from contextlib import closing, contextmanager
from pathlib import Path

import psycopg2
import pytest

ROOT = Path(__file__).resolve().parents[2]
PARASERV = str(Path(os.environ.get("PARASERV", ROOT / "build" / "paraserv")).resolve())
PATIENCE = 120  # Seconds: bounds a hang on a busy machine under a sanitizer. Not a speed target.
PORTS_PER_CLUSTER = 16
SANITIZER_REPORT = re.compile(r"(ERROR|WARNING|SUMMARY): \w+Sanitizer|: runtime error: ")


def wait_until(condition, what="the condition", timeout=PATIENCE):
    """Returns the first true result of condition()."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        time.sleep(0.02)
    return result


def require(present, reason):
    """Skips a test whose dependency is missing; in CI, fails it."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@contextmanager
def raises(sqlstate):
    """Expects the block to fail with this SQLSTATE. The yielded list then holds the error."""
    caught = []
    try:
        yield caught
    except psycopg2.Error as error:
        assert error.pgcode == sqlstate, f"expected {sqlstate}, got {error.pgcode}: {error}"
        caught.append(error)
    assert caught, f"expected {sqlstate}, but there was no error"


def reserve_ports():
    """Returns the first of a run of free ports, and a socket that keeps other tests off them.

    The run lies below the kernel's ephemeral range, so no outgoing connection takes the port of
    an instance while it is down.
    """
    for first in random.sample(range(10000, 32000, PORTS_PER_CLUSTER), 200):
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0paraserv-test-ports-{first}")
            for port in range(first, first + PORTS_PER_CLUSTER):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            claim.close()
            continue
        return first, claim
    raise AssertionError("no free ports on 127.0.0.1")


class Connection(psycopg2.extensions.connection):
    """A psycopg2 connection with shorthands."""

    def run(self, sql, parameters=None):
        """Returns the rows of a query as a list of tuples, else the count of rows changed."""
        with self.cursor() as cursor:
            cursor.execute(sql, parameters)
            return cursor.fetchall() if cursor.description is not None else cursor.rowcount

    def value(self, sql, parameters=None):
        """Returns the only column of the only row."""
        [(value,)] = self.run(sql, parameters)
        return value

    def plan(self, sql):
        """Returns what EXPLAIN prints, as one text."""
        return "\n".join(line for (line,) in self.run(f"explain {sql}"))

    def own_statistic(self, name):
        return self.value("select value from v$mystat where name = %s", (name,))


class Cluster:
    """A folder, a run of ports and the instances on them. Instances are numbered from 1."""

    def __init__(self, folder):
        self.dir = Path(folder)
        self.image = self.dir / "image"
        self.nodes = []
        self.processes = {}
        self.connections = []
        self.first_port, self._port_claim = reserve_ports()

    # The command line

    def environment(self):
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("PG")}
        return inherited | {"PARASERV_DIR": str(self.dir), "PGPASSFILE": str(self.dir / "pgpass")}

    def _run(self, command, expect, stdin):
        done = subprocess.run(
            [str(word) for word in command], env=self.environment(), input=stdin, text=True,
            errors="replace", capture_output=True, timeout=PATIENCE)
        output = done.stdout + done.stderr
        assert not SANITIZER_REPORT.search(output), output
        assert expect in (None, done.returncode), f"{command} gave {done.returncode}:\n{output}"
        return done

    def paraserv(self, *arguments, expect=0, stdin=""):
        """Runs a command on this cluster. It must exit with `expect`, unless that is None."""
        return self._run([PARASERV, *arguments], expect, stdin)

    def format(self, nodes=3, settings=None, instance_settings=None):
        """Makes the image and the parameter file. instance_settings is {number: {name: value}}."""
        settings = {"auth": "trust"} | (settings or {})
        options = [f"--set={name}={value}" for name, value in settings.items()]
        self.paraserv("format", "--nodes", nodes, "--port", self.first_port, *options)
        self.nodes = list(range(1, nodes + 1))
        for number, overrides in (instance_settings or {}).items():
            self.configure(number, overrides)

    def configure(self, number, settings):
        """Overrides parameters of one instance, from its next start."""
        with open(self.dir / "paraserv.conf", "a") as conf:
            conf.write(f"\n[instance {number}]\n")
            conf.writelines(f"{name} = {value}\n" for name, value in settings.items())

    def status(self):
        return json.loads(self.paraserv("status", "--json").stdout)

    def check(self):
        """Stops what still runs; then the image must pass `paraserv check`."""
        self.stop(*self.running())
        return self.paraserv("check").stdout

    def flip_bit(self, text):
        """Changes the case of the first letter of `text` in the image, and returns where."""
        with open(self.image, "r+b") as image:
            # The redo has the row too, but data blocks lie behind the redo threads.
            position = image.read().rindex(text)
            image.seek(position)
            image.write(text[:1].swapcase())
            image.flush()
            os.fsync(image.fileno())
        return position

    # Instances

    def port(self, number):
        return self.first_port + number - 1

    def pid(self, number):
        return self.processes[number].pid

    def running(self):
        return sorted(self.processes)

    def alert_log(self, number):
        return (self.dir / f"alert-{number}.log").read_text(errors="replace")

    def launch(self, number):
        """Starts the process of an instance, and does not wait for it to open."""
        assert number not in self.processes, f"instance {number} is running"
        if number not in self.nodes:
            self.configure(number, {})
            self.nodes.append(number)
        with open(self.dir / f"alert-{number}.log", "ab") as log:
            self.processes[number] = subprocess.Popen(
                [PARASERV, "serve", "--instance", str(number)], env=self.environment(),
                stdin=subprocess.DEVNULL, stdout=log, stderr=log)

    def _accepts_connections(self, number):
        code = self.processes[number].poll()
        assert code is None, f"instance {number} exited with {code} while it started"
        try:
            psycopg2.connect(self.dsn(number)).close()
        except psycopg2.OperationalError:
            return False
        return True

    def wait_open(self, *numbers):
        for number in numbers:
            wait_until(lambda: self._accepts_connections(number), f"instance {number} to open")

    def start(self, *numbers):
        """Starts these instances at once (by default all that are down) and waits for them."""
        numbers = numbers or [n for n in self.nodes if n not in self.processes]
        for number in numbers:
            self.launch(number)
        self.wait_open(*numbers)

    def signal(self, number, which):
        code = self.processes[number].poll()
        assert code is None, f"instance {number} had already exited with {code}"
        self.processes[number].send_signal(which)
        if which == signal.SIGSTOP:
            # Its threads stop one by one, and until the last has, it may still answer.
            os.waitid(os.P_PID, self.pid(number), os.WSTOPPED | os.WEXITED | os.WNOWAIT)

    def wait_exit(self, number):
        """Waits for an instance that is meant to end, as after an eviction. Returns its code."""
        code = self.processes[number].wait(PATIENCE)
        del self.processes[number]
        return code

    def kill(self, *numbers):
        """kill -9, of all these at once."""
        for number in numbers:
            self.signal(number, signal.SIGKILL)
        for number in numbers:
            self.wait_exit(number)

    def stop(self, *numbers):
        """A clean leave, one after the other."""
        for number in numbers:
            self.signal(number, signal.SIGTERM)
            code = self.wait_exit(number)
            assert code == 0, f"instance {number} stopped with {code}"

    # Clients

    def dsn(self, *numbers):
        """A libpq connection string. With several instances, libpq takes the first that is open."""
        hosts = ",".join("127.0.0.1" for _ in numbers)
        ports = ",".join(str(self.port(number)) for number in numbers)
        return (f"host={hosts} port={ports} dbname=paraserv user=admin "
                f"connect_timeout={PATIENCE} passfile='{self.dir / 'pgpass'}'")

    def _connect(self, number, autocommit=True, **options):
        connection = psycopg2.connect(self.dsn(number), connection_factory=Connection, **options)
        connection.autocommit = autocommit
        return connection

    def connect(self, number=1, autocommit=True, **options):
        """A Connection that is closed when the test ends."""
        connection = self._connect(number, autocommit, **options)
        self.connections.append(connection)
        return connection

    def run(self, number, sql, parameters=None):
        """Connection.run in a session of its own."""
        with closing(self._connect(number)) as connection:
            return connection.run(sql, parameters)

    def value(self, number, sql, parameters=None):
        """Connection.value in a session of its own."""
        with closing(self._connect(number)) as connection:
            return connection.value(sql, parameters)

    def statistic(self, number, name):
        return self.value(number, "select value from v$sysstat where name = %s", (name,))

    def psql(self, number, *arguments, expect=0, stdin=""):
        return self._run(["psql", "-X", "-d", self.dsn(number), *arguments], expect, stdin)

    def pgbench(self, number, *arguments, expect=0):
        return self._run(["pgbench", *arguments, self.dsn(number)], expect, "")

    # Health and cleanup

    def close_connections(self):
        while self.connections:
            connection = self.connections.pop()
            if not connection.closed:
                # close() would wait for a thread that a failed test left blocked in a statement.
                with socket.socket(fileno=os.dup(connection.fileno())) as stream:
                    try:
                        stream.shutdown(socket.SHUT_RDWR)
                    except OSError:
                        pass  # The instance is gone, and the connection with it.
                connection.close()

    def logs(self, lines=60):
        """The end of each alert log, or all from its first sanitizer report on."""
        parts = []
        for path in sorted(self.dir.glob("alert-*.log")):
            text = path.read_text(errors="replace")
            report = SANITIZER_REPORT.search(text)
            shown = text[max(report.start() - 2000, 0):][:20000] if report else \
                "\n".join(text.splitlines()[-lines:])
            parts.append(f"--- {path}\n{shown}")
        return "\n".join(parts)

    def assert_healthy(self):
        for number, process in self.processes.items():
            code = process.poll()
            assert code is None, f"instance {number} died with {code}\n{self.logs()}"
        for path in self.dir.glob("alert-*.log"):
            text = path.read_text(errors="replace")
            assert not SANITIZER_REPORT.search(text), f"sanitizer report\n{self.logs()}"

    def close(self):
        """Stops cleanly, so that leaks are found; whatever happens, no process is left."""
        try:
            self.close_connections()
            self.assert_healthy()
            for number in self.running():
                self.signal(number, signal.SIGCONT)
            self.stop(*self.running())
            self.assert_healthy()
        finally:
            for process in self.processes.values():
                process.kill()
                process.wait()
            self.processes.clear()
            # Instances that a test started with `paraserv up` are not children of this process.
            if (self.dir / "paraserv.conf").exists():
                self.paraserv("down", "--abort", expect=None)
            self._port_claim.close()
