"""Plays the scenarios in scenarios/*.txt, with each session on its own instance.
The full form plays them on a single instance too.

Each scenario starts with the table test (id primary key, value) holding (1, 10) and (2, 20).

    == title                    starts a scenario
    == title @ level | level    plays it at each isolation level, which plain `begin` then sets
    A: sql                      session A runs a statement, which must succeed
    A: sql -> outcome           and must have this outcome; `x | y` gives one for each level
    A: ... -> outcome           the statement that A was waiting with ends like this
    A dies                      kill -9 of A's instance. It is started again afterwards
    A vanishes                  its client closes the socket

An outcome is `waits`, `error SQLSTATE`, `changes N`, `no rows`, `ok`, or rows such as
`(1, 10), (2, 20)`. A single value needs no brackets.
"""

import ast
import os
import re
import socket
from dataclasses import dataclass, field
from pathlib import Path

import psycopg2
import pytest

from harness import PATIENCE
from workloads import FULL, in_background, sid_of, wait_until_blocked

PLACEMENTS = {"apart": {"A": 1, "B": 2, "C": 3, "D": 1}, "together": dict.fromkeys("ABCD", 2)}
STEP = re.compile(r"([A-D])(?:: (.*?)(?: +-> (.*))?| (dies|vanishes))")


@dataclass
class Scenario:
    title: str
    levels: list
    steps: list = field(default_factory=list)


def read_scenarios(path):
    scenarios = []
    for number, line in enumerate(path.read_text().splitlines(), 1):
        if line.startswith("== "):
            title, _, levels = line[3:].partition(" @ ")
            scenarios.append(Scenario(f"{path.stem}: {title}", levels.split(" | ")))
        elif line and not line.startswith("#"):
            scenarios[-1].steps.append((f"{path.name}:{number}", *STEP.fullmatch(line).groups()))
    return scenarios


def all_plays():
    for path in sorted(Path(__file__).with_name("scenarios").glob("*.txt")):
        for scenario in read_scenarios(path):
            kills = any(fate == "dies" for *_, fate in scenario.steps)
            for index, level in enumerate(scenario.levels):
                for placement in PLACEMENTS if FULL and not kills else ["apart"]:
                    name = ", ".join(filter(None, [scenario.title, level, placement]))
                    yield pytest.param(scenario, index, PLACEMENTS[placement], id=name)


def outcome_of(statement):
    try:
        result = statement.result(PATIENCE)
    except psycopg2.Error as error:
        return f"error {error.pgcode}", str(error)
    return f"changes {result}" if isinstance(result, int) else result or "no rows", ""


def parse_outcome(text):
    if re.fullmatch(r"error \w{5}|changes \d+|no rows", text):
        return text
    return [row if isinstance(row, tuple) else (row,) for row in ast.literal_eval(f"[{text}]")]


class Session:
    def __init__(self, cluster, instance):
        self.cluster = cluster
        self.instance = instance
        self.db = cluster.connect(instance)
        self.sid = sid_of(self.db)
        self.statement = None

    def step(self, sql, expected, where):
        if sql != "...":
            assert self.statement is None, f"{where}: the session is still waiting"
            self.statement = in_background(self.db.run, sql)
        if expected == "waits":
            observer = self.cluster.connect(self.instance)
            wait_until_blocked(observer, self.instance, self.sid, self.statement)
            return
        outcome, message = outcome_of(self.statement)
        self.statement = None
        if expected == "ok":
            assert not message, f"{where}: {message}"
        else:
            assert outcome == parse_outcome(expected), f"{where}: {message}"

    def vanish(self):
        with socket.socket(fileno=os.dup(self.db.fileno())) as stream:
            stream.shutdown(socket.SHUT_RDWR)
        self.statement = None


@pytest.fixture
def stage(cluster):
    db = cluster.connect(1)
    db.run("drop table if exists other")
    db.run("drop table if exists test")
    db.run("create table test (id int primary key, value int)")
    db.run("insert into test values (1, 10), (2, 20)")
    yield cluster
    cluster.start()


@pytest.mark.parametrize("scenario, level, placement", all_plays())
def test_scenario(stage, scenario, level, placement):
    names = sorted({name for _, name, *_ in scenario.steps})
    sessions = {name: Session(stage, placement[name]) for name in names}
    for where, name, sql, outcomes, fate in scenario.steps:
        if fate == "dies":
            stage.kill(placement[name])
        elif fate == "vanishes":
            sessions[name].vanish()
        else:
            if sql == "begin" and scenario.levels[level]:
                sql = f"begin isolation level {scenario.levels[level]}"
            choices = (outcomes or "ok").split(" | ")
            sessions[name].step(sql, choices[level if len(choices) > 1 else 0], where)
    assert not [name for name, session in sessions.items() if session.statement], "still waiting"
