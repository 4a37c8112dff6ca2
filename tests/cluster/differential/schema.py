"""Random tables, and expressions over their columns that cannot fail.

Which rows an expression is computed for depends on the plan, so one that could fail would have no
single right answer. For a like reason equal values here always print alike, and floats add exactly.
"""

from dataclasses import dataclass

from .literals import quoted

# By kind: the column types, and a few values, so that joins and groups meet.
KINDS = {
    "int": (["smallint", "integer", "integer", "bigint"], [*range(-2, 9), 32767, -32768]),
    "numeric": (["numeric(12,2)"], ["0.00", "1.00", "2.50", "-0.01", "3.00", "999999.99"]),
    "float": (["real", "double precision"], ["0", "0.5", "-1.25", "2", "3", "1024"]),
    "text": (["text", "varchar(10)"], ["", "a", "ab", "abc", "B", "b", "é", "a b", "%"]),
    "char": (["char(3)"], ["", "a", "ab", "b"]),
    "bool": (["boolean"], ["true", "false"]),
    "date": (["date"], ["1999-12-31", "2000-01-01", "2024-02-29", "2024-03-01"]),
    "timestamp": (["timestamp"], ["2000-01-01", "2024-02-29 12:30:00.25", "1969-07-20 20:17"]),
    "bytea": (["bytea"], ["", "\\x00", "\\x0001", "\\xff"]),
    "interval": (["interval"], ["0", "1 day", "-2 hours", "1 mon"]),
}
COMMON_KINDS = ["int"] * 8 + ["text"] * 3 + ["numeric"] * 2 + list(KINDS)
CASTS = {"int": "integer", "numeric": "numeric(12,2)", "float": "float8", "char": "char(3)"}
COMPARISONS = ["=", "=", "<>", "<", "<=", ">", ">="]
PATTERNS = ["", "a", "ab%", "a_c", "é%", "\\%%", "a %b", "%b"]

# A slot names a kind of operand. "k" is a small constant.
TEMPLATES = {
    "int": ["{int} % {k}", "{int} / {k}", "{int} % 1000 + {int} % 1000", "length({text})",
            "{int} % 100 * {k}", "- ({int} % 1000)", "({bool})::integer"],
    "numeric": ["({numeric} % 1000 + {int})::numeric(12,2)", "round({numeric} / {k}, 2)",
                "abs({numeric})"],
    "text": ["{text} || {text}", "upper({text})", "substr({text}, {k})", "({int})::text"],
    "date": ["{date} + {k}", "({timestamp})::date"],
    "timestamp": ["{date} + {interval}", "date_trunc('month', {timestamp})"],
}
GENERIC_TEMPLATES = ["coalesce({same}, {same})", "nullif({same}, {same})",
                     "greatest({same}, {same})", "case when {bool} then {same} else {same} end",
                     "case {int} when 1 then {same} when 2 then {same} end"]


@dataclass(frozen=True)
class Column:
    name: str
    kind: str


@dataclass
class Table:
    """Its first column is `id`, which is unique."""
    name: str
    columns: list
    has_key: bool
    next_id: int = 1

    def aliased(self, alias):
        return [Column(f"{alias}.{column.name}", column.kind) for column in self.columns]


def stored_value(random, kind, nulls=0.15):
    return "null" if random.random() < nulls else quoted(str(random.choice(KINDS[kind][1])))


def constant(random, kind):
    value = stored_value(random, kind, nulls=0.04)
    if kind == "int" and value != "null":
        return f"({value[1:-1]})"
    return f"{value}::{CASTS.get(kind, kind)}"


def new_table(random, name):
    """Returns the table and its CREATE TABLE."""
    kinds = ["int"] + random.choices(COMMON_KINDS, k=random.randint(1, 6))
    columns = [Column(f"c{number}", kind) for number, kind in enumerate(kinds)]
    table = Table(name, [Column("id", "int"), *columns], has_key=random.random() < 0.7)
    definitions = [f"{column.name} {random.choice(KINDS[column.kind][0])}" for column in columns]
    key = " primary key" if table.has_key else ""
    return table, f"create table {name} (id integer{key}, {', '.join(definitions)})"


def new_index(random, table):
    columns = random.sample(table.columns, random.randint(1, 3))
    orders = ["", "", "", " desc", " nulls first", " desc nulls last"]
    keys = ", ".join(column.name + random.choice(orders) for column in columns)
    return f"create index on {table.name} ({keys})"


def new_rows(random, table, count):
    rows = []
    for _ in range(count):
        values = [stored_value(random, column.kind) for column in table.columns[1:]]
        rows.append(f"({table.next_id}, {', '.join(values)})")
        table.next_id += 1
    return f"insert into {table.name} as t values {', '.join(rows)}"


class Scope:
    """Builds expressions over some columns. `subquery(scope, depth)` makes a predicate with one."""

    def __init__(self, random, columns, subquery=None):
        self.random = random
        self.columns = columns
        self.subquery = subquery

    def some_kind(self):
        return self.random.choice(self.columns).kind

    def column(self, kind):
        names = [column.name for column in self.columns if column.kind == kind]
        return self.random.choice(names) if names else constant(self.random, kind)

    def value(self, kind, depth=2):
        random = self.random
        if depth == 0 or random.random() < 0.6:
            return self.column(kind) if random.random() < 0.85 else constant(random, kind)
        if kind == "bool":
            return self.predicate(depth - 1)
        scope = self

        class Slots(dict):
            def __missing__(self, slot):
                if slot == "k":
                    return random.randint(1, 5)
                return scope.value(kind if slot == "same" else slot, depth - 1)

        template = random.choice(TEMPLATES.get(kind, []) * 2 + GENERIC_TEMPLATES)
        return f"({template.format_map(Slots())})"

    def simple_predicate(self, depth):
        random = self.random
        kind = self.some_kind()
        left = self.value(kind, depth)
        negation = random.choice(["", "", "not "])
        comparison = random.choice(COMPARISONS)

        def other():
            mixes = kind in ("int", "numeric", "float") and random.random() < 0.2
            return constant(random, random.choice(["int", "numeric", "float"]) if mixes else kind)

        return random.choice([
            lambda: f"{left} {comparison} {other()}",
            lambda: f"{self.column(kind)} {comparison} {other()}",
            lambda: f"{other()} {comparison} {self.column(kind)}",
            lambda: f"{left} {comparison} {self.value(kind, depth)}",
            lambda: f"{left} is {negation}null",
            lambda: f"{left} is {negation}distinct from {other()}",
            lambda: f"{left} {negation}between {other()} and {other()}",
            lambda: f"{left} {negation}in ({other()}, {other()}, {other()})",
            lambda: f"{left} = any(array[{other()}, {other()}])",
            lambda: f"{self.column('text')} like '{random.choice(PATTERNS)}'",
            lambda: f"{self.value('text', depth)} {negation}like '{random.choice('a%_')}%'",
        ])()

    def predicate(self, depth=2):
        random = self.random
        dice = random.random()
        if depth == 0 or dice < 0.5:
            return f"({self.simple_predicate(min(depth, 1))})"
        if dice < 0.65 and self.subquery:
            return f"({self.subquery(self, depth - 1)})"
        if dice < 0.7:
            return f"(not {self.predicate(depth - 1)})"
        joiner = random.choice(["and", "and", "or"])
        return f"({self.predicate(depth - 1)} {joiner} {self.predicate(depth - 1)})"
