"""Seeded statements must give the same types and rows, or the same SQLSTATE, as PostgreSQL 15.

DIFFERENTIAL_STATEMENTS sets how many run in all, and DIFFERENTIAL_SEED which.
"""

import os
from random import Random

import pytest

from differential.constraints import check_constraints
from differential.expressions import check_expressions
from differential.oracle import Statement, answer, connected, postgresql
from differential.queries import Workload
from harness import PATIENCE

NODES = 2
SETTINGS = {"work_mem": "64K"}
SEED = int(os.environ.get("DIFFERENTIAL_SEED", "1"))
IS_SANITIZED = os.environ.get("PARASERV_FLAVOUR", "release") != "release"
STATEMENTS = int(os.environ.get("DIFFERENTIAL_STATEMENTS", "1000" if IS_SANITIZED else "4000"))
STATEMENTS_PER_SCHEMA = 250
SHOWN_DIFFERENCES = 20

pytestmark = pytest.mark.time_limit(2 * PATIENCE + STATEMENTS // 10)


class Comparison:
    """Sends each statement to PostgreSQL and to one of our instances, and notes differences."""

    def __init__(self, oracle, instances):
        self.oracle = oracle
        self.instances = instances
        self.differences = []
        self.count = 0
        self.successes = 0

    def check(self, statement, instance=0):
        expected = answer(self.oracle, statement)
        actual = answer(self.instances[instance], statement)
        if actual != expected:
            self.differences.append(f"{statement.sql}\n  PostgreSQL: {str(expected)[:400]}\n"
                                    f"  paraserv:   {str(actual)[:400]}")
        self.count += 1
        self.successes += not isinstance(expected, str)
        return actual == expected and not isinstance(expected, str)

    def assert_agreement(self, successes=0.7):
        shortest = sorted(self.differences, key=len)[:SHOWN_DIFFERENCES]
        if shortest:
            pytest.fail(f"seed {SEED}: {len(self.differences)} of {self.count} statements differ\n"
                        + "\n".join(shortest), pytrace=False)
        assert self.successes > successes * self.count, "too many are errors on both sides"
        print(f"seed {SEED}: {self.count} statements agree, {self.successes} of them in rows")


@pytest.fixture(scope="module")
def oracle():
    with postgresql() as dsn:
        yield dsn


@pytest.fixture
def comparison(cluster, oracle):
    with connected(oracle) as theirs, connected(cluster.dsn(1)) as first, \
            connected(cluster.dsn(2)) as second:
        yield Comparison(theirs, [first, second])


@pytest.mark.parametrize("zone", ["UTC", "America/New_York"])
def test_expressions(comparison, zone):
    assert comparison.check(Statement(f"set time zone '{zone}'"))
    check_expressions(Random(f"{SEED} {zone}"), STATEMENTS // 5, comparison.check)
    comparison.assert_agreement()


def test_queries_over_tables_that_another_instance_changes(comparison):
    for number in range(max(STATEMENTS // 2 // STATEMENTS_PER_SCHEMA, 1)):
        random = Random(f"{SEED} {number}")
        workload = Workload(random)
        writer, reader = random.sample([0, 1], 2)
        for statement in workload.create(f"t{number}"):
            comparison.check(statement, writer)
        for _ in range(STATEMENTS_PER_SCHEMA):
            if random.random() < 0.15:
                comparison.check(workload.change(), writer)
            else:
                comparison.check(workload.query(), reader)
        comparison.check(workload.drop(), reader)
    comparison.assert_agreement()


def test_constraints_and_alterations_from_both_instances(comparison):
    for number in range(max(STATEMENTS // 10 // STATEMENTS_PER_SCHEMA, 1)):
        random = Random(f"{SEED} constraints {number}")
        check_constraints(random, STATEMENTS_PER_SCHEMA,
                          lambda sql: comparison.check(Statement(sql), random.randrange(2)))
    comparison.assert_agreement(successes=0.4)


def test_incomplete_dates_and_stray_punctuation(comparison):
    texts = ["50", "50%", "0", "7", "2024", "7 40", "7 30", "2024 13", "2024 12", "50 10:00",
             "jan 40", "40 jan", "jan 2024", "50/3", "2024-13", "(2024-01-31)", "%",
             "2024-01-31;10:00", "2024_01_31", "'10:00'", "2024-01-31 040506-08"]
    for text in texts:
        for type in "date", "time", "timestamp", "timestamptz":
            comparison.check(Statement(f"select $${text}$$::text::{type}"))
    comparison.check(Statement("select '040506-08'::time"))
    comparison.assert_agreement(successes=0.1)
