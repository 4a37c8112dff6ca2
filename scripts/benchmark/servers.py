"""The servers that are measured. Each is durable, has 1 GB of buffers and listens on loopback."""

import json
import os
import pwd
import shutil
import socket
import subprocess
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
PARASERV = os.environ.get("PARASERV", str(ROOT / "build" / "paraserv"))
POSTGRESQL = Path("/usr/lib/postgresql/15/bin")
BUFFERS = (1 << 30) // 8192
# No server should have to begin a checkpoint within a run. PostgreSQL gets max_wal_size = 4GB.
COMMON_SETTINGS = ["auth=trust", f"db_block_buffers={BUFFERS}", "log_file_size=512M",
                   "log_checkpoint_interval=256M"]
ENVIRONMENT = {name: value for name, value in os.environ.items()
               if not name.startswith(("PG", "MYSQL"))}
UNPRIVILEGED = "nobody" if os.geteuid() == 0 else None
PATIENCE = 120
LONGEST_COMMAND = 900


class Failure(Exception):
    pass


def process_options(user: str | None) -> dict[str, Any]:
    options = {"env": ENVIRONMENT, "cwd": "/", "stdin": subprocess.DEVNULL}
    if not user:
        return options
    return {**options, "user": user, "group": pwd.getpwnam(user).pw_gid, "extra_groups": []}


def run(*command: object, user: str | None = None, patience: float = LONGEST_COMMAND) -> str:
    done = subprocess.run([str(word) for word in command], text=True, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, timeout=patience, **process_options(user))
    if done.returncode != 0:
        raise Failure(f"{' '.join(done.args)} exited with {done.returncode}:\n{done.stdout}")
    return str(done.stdout)


def free_ports(count: int) -> list[int]:
    """Adjacent ports, below those that the kernel gives to outgoing connections."""
    for first in range(5610, 9000, 10):
        try:
            for port in range(first, first + 10):
                with socket.socket() as probe:
                    probe.bind(("127.0.0.1", port))
        except OSError:
            continue
        return list(range(first, first + count))
    raise Failure("no free ports on 127.0.0.1")


def make_private_folder(folder: Path) -> None:
    folder.mkdir(mode=0o700)
    if UNPRIVILEGED:
        shutil.chown(folder, UNPRIVILEGED)


@dataclass
class Usage:
    seconds: float = 0  # Of processor time.
    switches: int = 0


@dataclass
class Server:
    kind: str
    folder: Path
    database: str
    ports: list[int]  # One for each instance.
    loaded: set[str] = field(default_factory=set)
    hosts: list[str] = field(default_factory=list)  # Likewise; loopback if there is none.

    @property
    def addresses(self) -> list[str]:
        hosts = self.hosts or ["127.0.0.1"] * len(self.ports)
        return [f"host={host} port={port} user=admin dbname={self.database}"
                for host, port in zip(hosts, self.ports)]

    def sql(self, *statements: str, instance: int = 1) -> str:
        commands = [f"--command={statement}" for statement in statements]
        return run("psql", "-XAt", "--set=ON_ERROR_STOP=1", *commands, self.addresses[instance - 1])

    def command(self, *arguments: object) -> str:
        return run(PARASERV, *arguments, "--dir", self.folder)

    def checkpoint(self) -> None:
        if self.kind != "Galera":  # InnoDB has no such command.
            self.sql("checkpoint")

    def pids(self) -> list[int]:
        return [each["pid"] for each in json.loads(self.command("status", "--json"))["instances"]]

    def usage(self) -> Usage:
        """Of the present threads of all instances."""
        usage = Usage()
        for pid in self.pids():
            for path in Path(f"/proc/{pid}/task").glob("*/schedstat"):
                with suppress(FileNotFoundError, ProcessLookupError):
                    nanoseconds, _, switches = map(int, path.read_text().split())
                    usage.seconds += nanoseconds / 1e9
                    usage.switches += switches
        return usage


@contextmanager
def session(server: Server, instance: int) -> Iterator[Any]:
    import psycopg2  # Here, since scripts/bench installs it only after it has started.

    with closing(psycopg2.connect(server.addresses[instance - 1])) as connection:
        connection.autocommit = True
        yield connection.cursor()


def value(cursor: Any, query: str) -> Any:
    cursor.execute(query)
    return cursor.fetchone()[0]


@contextmanager
def stopped_afterwards(server: Server) -> Iterator[None]:
    try:
        yield
    finally:
        if (server.folder / "paraserv.conf").exists():
            server.command("down", "--abort")
            shutil.rmtree(server.folder)


@contextmanager
def paraserv(folder: Path, nodes: int, settings: Sequence[str],
             monitor: str = "local") -> Iterator[Server]:
    server = Server("paraserv", folder, "paraserv", free_ports(nodes))
    options = [f"--set={setting}" for setting in (*COMMON_SETTINGS, *settings)]
    with stopped_afterwards(server):
        server.command("up", "--nodes", nodes, "--port", server.ports[0], "--monitor", monitor,
                       *options)
        instances = json.loads(server.command("status", "--json"))["instances"]
        server.hosts = [instance["host"] for instance in instances]
        server.ports = [instance["port"] for instance in instances]
        yield server


@contextmanager
def postgresql(folder: Path) -> Iterator[Server]:
    [port] = free_ports(1)
    make_private_folder(folder)
    run(POSTGRESQL / "initdb", "--data-checksums", "--auth=trust", "--username=admin",
        "--locale=C", "--encoding=UTF8", folder, user=UNPRIVILEGED)
    with open(folder / "postgresql.conf", "a") as conf:
        conf.write(f"port = {port}\nlisten_addresses = '127.0.0.1'\nunix_socket_directories = ''\n"
                   f"shared_buffers = {BUFFERS}\nmax_wal_size = 4GB\n")
    control = [POSTGRESQL / "pg_ctl", "--pgdata", folder, "--wait"]
    run(*control, "--log", folder / "log", "start", user=UNPRIVILEGED)
    try:
        yield Server("PostgreSQL", folder, "postgres", [port])
    finally:
        run(*control, "--mode=immediate", "stop", user=UNPRIVILEGED)


@dataclass
class GaleraNode:
    folder: Path
    port: int  # For clients. The group talks on port + 3, and catches up on port + 6.
    first_port: int

    def sql(self, statement: str) -> str:
        return run("mariadb", "--no-defaults", f"--socket={self.folder}/socket", "--user=root",
                   "--batch", "--skip-column-names", f"--execute={statement}")

    def is_ready(self) -> bool:
        try:
            return "Synced" in self.sql("show status like 'wsrep_local_state_comment'")
        except Failure:
            return False

    def arguments(self) -> list[str]:
        peers = "" if self.port == self.first_port else f"127.0.0.1:{self.first_port + 3}"
        return [
            "/usr/sbin/mariadbd", "--no-defaults", f"--datadir={self.folder}",
            f"--socket={self.folder}/socket", f"--log-error={self.folder}/log",
            "--bind-address=127.0.0.1", f"--port={self.port}", "--skip-name-resolve",
            "--innodb-buffer-pool-size=1G", "--innodb-log-file-size=256M",
            "--innodb-flush-log-at-trx-commit=1", "--innodb-autoinc-lock-mode=2",
            "--binlog-format=ROW", "--wsrep-on=ON", "--wsrep-sync-wait=1",
            "--wsrep-slave-threads=2", "--wsrep-provider=/usr/lib/galera/libgalera_smm.so",
            f"--wsrep-cluster-name=bench{self.first_port}", "--wsrep-node-address=127.0.0.1",
            f"--wsrep-cluster-address=gcomm://{peers}",
            f"--wsrep-provider-options=gmcast.listen_addr=tcp://127.0.0.1:{self.port + 3};"
            f"ist.recv_addr=127.0.0.1:{self.port + 6}"]

    @contextmanager
    def running(self) -> Iterator["subprocess.Popen[Any]"]:
        process = subprocess.Popen(self.arguments(), stdout=subprocess.DEVNULL,
                                   stderr=subprocess.DEVNULL, **process_options(UNPRIVILEGED))
        try:
            deadline = time.monotonic() + PATIENCE
            while not self.is_ready():
                if process.poll() is not None or time.monotonic() > deadline:
                    log = (self.folder / "log").read_text(errors="replace")
                    raise Failure(f"a Galera node did not start:\n{log[-3000:]}")
                time.sleep(0.2)
            yield process
        finally:
            process.kill()
            process.wait()


@contextmanager
def galera(folder: Path) -> Iterator[Server]:
    """Three nodes that start from copies of one folder, and so need no state transfer."""
    ports = free_ports(3)
    nodes = [GaleraNode(folder / str(port), port, ports[0]) for port in ports]
    make_private_folder(folder)
    run("mariadb-install-db", "--no-defaults", f"--datadir={nodes[0].folder}", "--skip-test-db",
        "--auth-root-authentication-method=normal", "--skip-name-resolve", user=UNPRIVILEGED)
    with nodes[0].running() as first:
        nodes[0].sql("create database bench; create user admin@'127.0.0.1';"
                     " grant all on bench.* to admin@'127.0.0.1';"
                     " drop user if exists root@'127.0.0.1', root@'::1'")
        first.terminate()
        first.wait(PATIENCE)
    for node in nodes[1:]:
        run("cp", "--archive", nodes[0].folder, node.folder)
    with ExitStack() as stack:
        for node in nodes:
            stack.enter_context(node.running())
        yield Server("Galera", folder, "bench", ports)
