"""Measurements of throughput and latency. Each loads its data into a server at its first use."""

import random
import re
import statistics
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from .servers import LONGEST_COMMAND, Failure, Server, run

CLIENTS = 6
# A run that takes this much longer than it was told to has hung.
OVERTIME = 30


@dataclass
class Options:
    seconds: int
    pairs: int
    scale: int
    only: str
    settings: list[str]
    dir: Path
    record: bool


Measure = Callable[[Server, Options], float]


def figure(pattern: str, report: str) -> float:
    found = re.search(pattern, report)
    if not found:
        raise Failure(f"no {pattern!r} in:\n{report}")
    return float(found[1])


def sum_at_once(function: Callable[[int], float], count: int) -> float:
    with ThreadPoolExecutor(count) as pool:
        return sum(pool.map(function, range(count)))


def is_first_use(server: Server, data: str) -> bool:
    first = data not in server.loaded
    server.loaded.add(data)
    return first


def script(server: Server, name: str, text: str) -> str:
    """Returns pgbench's option for it."""
    path = server.folder.parent / f"{name}.sql"
    path.write_text(text)
    return f"--file={path}"


# pgbench


def pgbench(address: str, clients: int, seconds: int, *arguments: object) -> float:
    """Returns transactions a second."""
    report = run("pgbench", "--no-vacuum", f"--client={clients}", f"--time={seconds}", *arguments,
                 address, patience=seconds + OVERTIME)
    if figure(r"failed transactions: (\d+)", report) > 0:
        raise Failure(f"transactions failed:\n{report}")
    return figure(r"tps = ([\d.]+)", report)


def initialize(server: Server, options: Options) -> None:
    run("pgbench", "--initialize", "--quiet", f"--scale={options.scale}", server.addresses[0])


def need_pgbench_tables(server: Server, options: Options) -> None:
    if is_first_use(server, "pgbench"):
        initialize(server, options)
        server.checkpoint()


def load(server: Server, options: Options) -> float:
    """Returns rows a second. Every run has the tables of an earlier one to drop."""
    need_pgbench_tables(server, options)
    started = time.monotonic()
    initialize(server, options)
    return 100_000 * options.scale / (time.monotonic() - started)


def throughput(*arguments: str, clients: int = CLIENTS) -> Measure:
    """The clients are spread over the instances."""
    def measure(server: Server, options: Options) -> float:
        need_pgbench_tables(server, options)
        count = len(server.ports)
        # pgbench's time limit includes connecting, though its rate does not.
        seconds = options.seconds + clients // 200
        return sum_at_once(
            lambda i: pgbench(server.addresses[i], clients // count, seconds, *arguments), count)

    return measure


def scan(server: Server, options: Options) -> float:
    """Returns rows a second."""
    query = script(server, "scan", "select count(*), sum(abalance) from pgbench_accounts;\n")
    return 100_000 * options.scale * throughput(query, clients=1)(server, options)


def query_mix(server: Server, options: Options) -> float:
    return throughput("--protocol=prepared", script(server, "mix", """\
\\set first random(1, 90000)
select bid, count(*), sum(abalance) from pgbench_accounts
    where aid between :first and :first + 5000 group by bid;
select aid from pgbench_accounts
    where aid between :first and :first + 2000 order by aid % 97, aid limit 10;
"""))(server, options)


def own_tables(server: Server, options: Options) -> float:
    """Three sets of clients, each with a bank of its own, and each with an instance if it can."""
    def home(bank: int) -> int:
        return bank % len(server.ports)

    sizes = {"accounts": 100_000, "tellers": 30, "branches": 3}
    if is_first_use(server, "own tables"):
        for bank in range(3):
            server.sql(
                f"create table history_{bank} (account int, delta int)",
                *(f"create table {table}_{bank} (id int primary key, balance int, filler char(84));"
                  f"insert into {table}_{bank} select n, 0, '' from generate_series(1, {rows}) n"
                  for table, rows in sizes.items()), instance=home(bank) + 1)

    def measure(bank: int) -> float:
        lines = [f"\\set {table} random(1, {rows})" for table, rows in sizes.items()] + [
            "begin;",
            *(f"update {table}_{bank} set balance = balance + 1 where id = :{table};"
              for table in sizes),
            f"select balance from accounts_{bank} where id = :accounts;",
            f"insert into history_{bank} values (:accounts, 1);",
            "end;\n"]
        return pgbench(server.addresses[home(bank)], CLIENTS // 3, options.seconds,
                       "--protocol=prepared", script(server, f"bank-{bank}", "\n".join(lines)))

    return sum_at_once(measure, 3)


def log_options(server: Server) -> Sequence[str]:
    return ["--log", f"--log-prefix={server.folder.parent}/transactions"]


class Logged(NamedTuple):
    """A transaction, with its times in seconds."""
    script: int
    ended: float
    taken: float


def logged_transactions(server: Server) -> list[Logged]:
    """Reads pgbench's logs, and removes them."""
    transactions = []
    for path in server.folder.parent.glob("transactions.*"):
        for line in path.read_text().splitlines():
            _, _, duration, number, seconds, microseconds = line.split()
            ended = int(seconds) + int(microseconds) / 1e6
            transactions.append(Logged(int(number), ended, int(duration) / 1e6))
        path.unlink()
    return transactions


def tail_latency(server: Server, options: Options) -> tuple[float, float]:
    """Returns the 99th percentile and the median, in microseconds."""
    throughput("--protocol=prepared", *log_options(server))(server, options)
    percentiles = statistics.quantiles([each.taken for each in logged_transactions(server)], n=100)
    return 1e6 * percentiles[98], 1e6 * percentiles[49]


# sysbench


def run_sysbench(server: Server, port: int, options: Options, *arguments: str,
                 patience: float = LONGEST_COMMAND) -> str:
    driver = "mysql" if server.kind == "Galera" else "pgsql"
    return run("sysbench", f"--db-driver={driver}", f"--{driver}-host=127.0.0.1",
               f"--{driver}-port={port}", f"--{driver}-user=admin",
               f"--{driver}-db={server.database}", "--tables=4", "--rand-type=uniform",
               f"--table-size={10_000 * options.scale}", "--auto-inc=off", *arguments,
               patience=patience)


def sysbench(test: str) -> Measure:
    """Transactions a second. sysbench retries one that a conflict undid, and does not count it."""
    def measure(server: Server, options: Options) -> float:
        if is_first_use(server, "sysbench"):
            run_sysbench(server, server.ports[0], options, "--threads=2", test, "prepare")
            server.checkpoint()
        count = len(server.ports)
        # Its own seed is the time, so that the processes would all draw the same rows.
        seed = random.randrange(1, 1 << 30)
        return sum_at_once(
            lambda i: figure(r"transactions: +\d+ +\(([\d.]+) per sec", run_sysbench(
                server, server.ports[i], options, f"--threads={CLIENTS // count}",
                f"--time={options.seconds}", f"--rand-seed={seed + i}", test, "run",
                patience=options.seconds + OVERTIME)), count)

    return measure
