"""A load for any fault: money moves between accounts on all instances, and must add up."""

import itertools
import random
import threading
from collections import Counter
from contextlib import closing, contextmanager

import psycopg2

from harness import PATIENCE, Connection, wait_until
from workloads import in_background

ACCOUNTS = 200
OPENING_BALANCE = 1000


class Bank:
    """The clients, and what they were told. Each instance has two tellers and an auditor."""

    def __init__(self, cluster, seed):
        self.cluster = cluster
        self.random = random.Random(seed)
        self.numbers = itertools.count(1)
        self.acknowledged = {}
        self.in_doubt = {}  # COMMIT was sent, and no answer came.
        self.progress = Counter()
        self.closed = threading.Event()
        # A token for each process that is meant to be alive. Its clients must see no error.
        self.lives = {number: object() for number in cluster.running()}
        self.clients = []

    def open(self):
        db = self.cluster.connect(1)
        # The padding spreads the accounts over several blocks.
        db.run("create table accounts (id int primary key, balance int, padding char(200))")
        db.run("create table transfers (id int primary key, source int, target int, amount int)")
        db.run("insert into accounts values " + ", ".join(
            f"({number}, {OPENING_BALANCE}, '')" for number in range(ACCOUNTS)))
        for number in self.lives:
            for work in (self.transfer, self.transfer, self.audit):
                dice = random.Random(self.random.random())
                self.clients.append(in_background(self.serve, number, work, dice))

    def transfer(self, db, dice):
        number = next(self.numbers)
        source, target = dice.sample(range(ACCOUNTS), 2)
        amount = dice.randint(1, 100)
        db.run("begin")
        for account, change in sorted([(source, -amount), (target, amount)]):
            assert db.run("update accounts set balance = balance + %s where id = %s",
                          (change, account)) == 1
        db.run("insert into transfers values (%s, %s, %s, %s)", (number, source, target, amount))
        if dice.random() < 0.1:
            db.run("rollback")
            return
        self.in_doubt[number] = (source, target, amount)
        db.run("commit")
        self.acknowledged[number] = self.in_doubt.pop(number)

    def audit(self, db, dice):
        assert db.run("select count(*), sum(balance) from accounts") == [
            (ACCOUNTS, ACCOUNTS * OPENING_BALANCE)]

    def serve(self, number, work, dice):
        while not self.closed.is_set():
            life = self.lives[number]
            if life is None:
                self.closed.wait(0.01)
                continue
            try:
                with closing(psycopg2.connect(self.cluster.dsn(number),
                                              connection_factory=Connection)) as db:
                    db.autocommit = True
                    while not self.closed.is_set():
                        work(db, dice)
                        self.progress[number, work.__name__] += 1
            except psycopg2.Error as error:
                was_killed = self.lives[number] is not life
                if not was_killed or error.pgcode not in (None, "57P03"):
                    raise

    def wait_for_progress(self):
        """Every living instance must complete both transfers and audits."""
        goals = {(number, work): self.progress[number, work] + 3
                 for number, life in self.lives.items() if life for work in ("transfer", "audit")}

        def reached():
            for client in self.clients:
                if client.done():
                    client.result()
            return all(self.progress[key] >= goal for key, goal in goals.items())

        wait_until(reached, "the clients to go on")

    def kill(self, *numbers):
        for number in numbers:
            self.lives[number] = None
        self.cluster.kill(*numbers)

    def restart(self):
        self.cluster.start()
        self.lives.update({number: life or object() for number, life in self.lives.items()})

    def close(self):
        self.closed.set()
        for client in self.clients:
            client.result(PATIENCE)

    def assert_books_are_right(self, db):
        recorded = {number: tuple(rest) for number, *rest in db.run("select * from transfers")}
        assert not self.acknowledged.items() - recorded.items(), "acknowledged, but lost"
        assert not recorded.items() - self.acknowledged.items() - self.in_doubt.items(), \
            "never committed, but there"
        balances = dict.fromkeys(range(ACCOUNTS), OPENING_BALANCE)
        for source, target, amount in recorded.values():
            balances[source] -= amount
            balances[target] += amount
        assert dict(db.run("select id, balance from accounts")) == balances


@contextmanager
def open_bank(cluster, seed=1):
    """The clients work during the block, and no client of a survivor may see an error."""
    bank = Bank(cluster, seed)
    try:
        bank.open()
        bank.wait_for_progress()
        yield bank
        bank.wait_for_progress()
        bank.close()
    finally:
        bank.closed.set()
