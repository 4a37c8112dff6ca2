"""Queries and changes over random tables. Each has one right answer, whatever the plan."""

from itertools import count

from .oracle import Statement
from .schema import COMPARISONS, Column, Scope, new_index, new_rows, new_table, stored_value

TABLE_SIZES = [0, 1, 5, 9, 14, 120]
MAX_JOINED_ROWS = 20000
COPIES = 12  # Of the largest table, to outgrow the least work_mem.
TABLE_WEIGHTS = [1, 1, 5, 8, 8, 8]
JOINS = ["join", "join", "left join", "left join", "right join", "full join"]
ORDERS = ["", "", " desc", " nulls first", " desc nulls last"]
AGGREGATES = {
    "int": ["sum", "avg", "min", "max", "count", "bit_or", "var_pop"],
    "numeric": ["sum", "avg", "min", "max", "stddev"],
    "float": ["min", "max", "count"],
    "bool": ["bool_and", "bool_or", "count"],
    "bytea": ["count"],
    "interval": ["sum", "count"],
}
FRAMES = ["", "", " rows between 1 preceding and 1 following", " rows unbounded preceding",
          " rows between current row and unbounded following"]
SPANS = ["'0'", "'1 day'", "interval '3 hours'", "'2 years'"]
RANGE_OFFSETS = {"int": [0, 1, 3, 40000], "numeric": [0, 1, 1.5], "float": [0, 0.5, 2],
                 "date": SPANS, "timestamp": SPANS, "interval": SPANS}


class Workload:
    def __init__(self, random):
        self.random = random
        self.tables = []
        self.inflates = False  # Whether the next source is a large one.
        self.nests = True  # Whether conditions may have subqueries.
        self.aliases = (f"r{number}" for number in count())

    # Schema

    def create(self, prefix):
        for number, size in enumerate(TABLE_SIZES):
            table, definition = new_table(self.random, f"{prefix}_{number}")
            self.tables.append(table)
            steps = [new_index(self.random, table) for _ in range(self.random.randint(0, 3))]
            if size:
                steps.append(new_rows(self.random, table, size))
            self.random.shuffle(steps)
            if self.random.random() < 0.5:
                steps.append(f"analyze {table.name}")
            yield from map(Statement, [definition, *steps])

    def drop(self):
        return Statement(f"drop table {', '.join(table.name for table in self.tables)}")

    # Parts of queries

    def scope(self, columns):
        return Scope(self.random, columns, self.subquery_predicate if self.nests else None)

    def where(self, scope, depth=2):
        return f" where {scope.predicate(depth)}" if self.random.random() < 0.6 else ""

    def source(self, derived=True):
        """An item of FROM: its text, its columns (the first is unique), and most rows."""
        [table] = self.random.choices(self.tables, TABLE_WEIGHTS)
        alias = next(self.aliases)
        if self.inflates:
            self.inflates, table = False, self.tables[-1]
            names = ", ".join(column.name for column in table.columns[1:])
            return (f"(select id + 200 * g as id, {names} from {table.name}, "
                    f"generate_series(0, {COPIES - 1}) g) {alias}",
                    table.aliased(alias), table.next_id * COPIES)
        if not derived or self.random.random() < 0.85:
            return f"{table.name} {alias}", table.aliased(alias), table.next_id
        inner = Scope(self.random, table.columns)
        kinds = ["int", inner.some_kind()]
        outputs = "".join(f", {inner.value(kind)} as v{i}" for i, kind in enumerate(kinds))
        columns = [Column(f"{alias}.v{i}", kind) for i, kind in enumerate(kinds)]
        return (f"(select id{outputs} from {table.name}{self.where(inner)}) {alias}",
                [Column(f"{alias}.id", "int"), *columns], table.next_id)

    def joined(self, sources):
        random = self.random
        text, columns, rows = self.source()
        for _ in range(sources - 1):
            right, added, size = self.source()
            kind = random.choice(JOINS)
            key, kinds = added[0], {column.kind for column in columns}
            if rows * size < MAX_JOINED_ROWS and random.random() < 0.5:
                key = random.choice([column for column in added if column.kind in kinds])
                rows *= size
            rows += size
            on = f"{key.name} = {Scope(random, columns).column(key.kind)}"
            columns = columns + added
            if kind != "full join" and random.random() < 0.35:
                loose = key is not added[0] and random.random() < 0.4
                on += f" {'or' if loose else 'and'} {Scope(random, columns).predicate(1)}"
            text += f" {kind} {right} on {on}"
        return text, self.scope(columns)

    def some_sources(self):
        return self.joined(self.random.choice([1, 1, 1, 2, 2, 3, 4]))

    def subquery(self, outer, output, depth):
        text, columns, _ = self.source(derived=False)
        inner = Scope(self.random, columns)
        conditions = [self.scope(columns + outer.columns).predicate(depth)]
        if self.random.random() < 0.5:
            conditions.append(f"{inner.column('int')} = {outer.column('int')}")
        elif self.random.random() < 0.6:
            conditions = [inner.predicate(1)]
        return f"(select {output(inner)} from {text} where {' and '.join(conditions)})"

    def subquery_predicate(self, outer, depth):
        random = self.random
        kind = outer.some_kind()
        negation = random.choice(["", "not "])
        comparison = random.choice(COMPARISONS)
        head, output = random.choice([
            (f"{negation}exists", lambda inner: "1"),
            (f"{outer.value(kind, 1)} {negation}in", lambda inner: inner.value(kind, 1)),
            (f"{outer.value(kind, 1)} {comparison} {random.choice(['any', 'all'])}",
             lambda inner: inner.value(kind, 1)),
            (f"({outer.column('int')}, {outer.column(kind)}) {negation}in",
             lambda inner: f"{inner.column('int')}, {inner.column(kind)}"),
            (f"{outer.value('int', 1)} {comparison}", lambda inner: f"max({inner.column('int')})"),
            (f"{outer.value('int', 1)} {comparison}", lambda inner: "count(*)"),
        ])
        return f"{head} {self.subquery(outer, output, depth)}"

    def aggregate(self, scope, modifiers=True):
        random = self.random
        kind = scope.some_kind()
        name = random.choice(AGGREGATES.get(kind, ["min", "max", "count"]))
        value = scope.value(kind, 1)
        call = random.choice(["count(*)"] + [f"{name}({value})"] * 3)
        if not modifiers:
            return call
        text = scope.column("text")
        call = random.choice([call] * 4 + [f"{name}(distinct {value})",
                                           f"string_agg({text}, ',' order by {text} || '')"])
        return call + (f" filter (where {scope.predicate(1)})" if random.random() < 0.15 else "")

    def finish(self, sql, width):
        """Perhaps sorts by every column, which makes the order, and so LIMIT, definite."""
        random = self.random
        if random.random() < 0.5:
            return Statement(sql)
        keys = [f"{n}{random.choice(ORDERS)}" for n in random.sample(range(1, width + 1), width)]
        limit = random.choice(["", "", " limit 0", " limit 3", " limit 5 offset 2", " offset 4"])
        return Statement(f"{sql} order by {', '.join(keys)}{limit}", ordered=True)

    def select(self, kinds, distinct=""):
        text, scope = self.some_sources()
        outputs = ", ".join(scope.value(kind or scope.some_kind()) for kind in kinds)
        return f"select {distinct}{outputs} from {text}{self.where(scope)}"

    # Queries

    def plain(self):
        width = self.random.randint(1, 4)
        distinct = self.random.choice(["", "", "", "distinct "])
        return self.finish(self.select([None] * width, distinct), width)

    def index_range(self):
        table = self.random.choice(self.tables[-2:])
        scope = Scope(self.random, table.columns)
        conditions = [scope.simple_predicate(0) for _ in range(self.random.randint(1, 3))]
        keys = self.random.sample(table.columns, self.random.randint(1, 2))
        outputs = ", ".join(column.name for column in keys)
        return self.finish(f"select {outputs} from {table.name} where {' and '.join(conditions)}",
                           len(keys))

    def first_of_join(self):
        """Its order is one table's, so an index may give it."""
        text, scope = self.joined(self.random.randint(2, 3))
        key = self.random.choice(scope.columns).name
        if self.random.random() < 0.2:
            return Statement(f"select max({scope.column('int')}) from {text}{self.where(scope)}")
        return Statement(f"select {key} from {text}{self.where(scope)} "
                         f"order by 1{self.random.choice(ORDERS)} limit 7", ordered=True)

    def deep_join(self):
        text, scope = self.joined(self.random.randint(5, 9))
        plain = Scope(self.random, scope.columns)
        return Statement(f"select count(*), sum({plain.column('int')}), {self.aggregate(plain)} "
                         f"from {text}{self.where(plain, 1)}")

    def grouped(self):
        random = self.random
        text, scope = self.some_sources()
        plain = Scope(random, scope.columns)
        keys = [plain.value(plain.some_kind(), 1) for _ in range(random.randint(0, 2))]
        outputs = keys + [self.aggregate(plain) for _ in range(random.randint(1, 3))]
        sql = f"select {', '.join(outputs)} from {text}{self.where(scope)}"
        if keys:
            sql += f" group by {', '.join(str(n + 1) for n in range(len(keys)))}"
        if random.random() < 0.3:
            sql += f" having count({plain.column('int')}) {random.choice(COMPARISONS)} 1"
        return self.finish(sql, len(outputs))

    def set_operation(self):
        random = self.random
        kinds = random.choices(["int", "int", "text", "numeric"], k=random.randint(1, 2))
        sql = self.select(kinds)
        for _ in range(random.randint(1, 2)):
            operator = random.choice(["union", "intersect", "except"]) + random.choice(["", " all"])
            sql += f" {operator} {self.select(kinds)}"
        return self.finish(sql, len(kinds))

    def scalar_subquery(self):
        text, scope = self.joined(1)
        inner = self.subquery(scope, lambda inner: self.aggregate(inner, False), 1)
        return self.finish(f"select {scope.column('int')}, {inner} from {text}", 2)

    def with_query(self):
        columns = [Column(f"{alias}.{name}", kind)
                   for alias in "ab" for name, kind in [("n", "int"), ("s", "text")]]
        table = self.random.choice(self.tables[:-1])
        scope = Scope(self.random, table.columns)
        body = f"select {scope.value('int')}, {scope.value('text')} from {table.name}"
        return self.finish(f"with w (n, s) as ({body}) select a.n, b.s from w a, w b"
                           f"{self.where(self.scope(columns))}", 2)

    def recursive(self):
        table = self.random.choice(self.tables)
        step = Scope(self.random, table.aliased("t")).value("int", 1)
        union, depth = self.random.choice([("union", "0"), ("union all", "depth + 1")])
        return self.finish(
            f"with recursive w (n, depth) as (select generate_series(1, 4)::bigint, 0 {union} "
            f"select ({step})::bigint, {depth} from w join {table.name} t on t.id = w.n "
            "where depth < 5) select * from w", 2)

    def window(self):
        random = self.random
        text, columns, _ = self.source()
        scope = Scope(random, columns)
        value = scope.column(scope.some_kind())
        partition = random.choice(["", f"partition by {scope.column(scope.some_kind())} "])
        order = f"order by {scope.column(scope.some_kind())}{random.choice(ORDERS)}"
        by_peers = ["rank()", "dense_rank()", "percent_rank()", self.aggregate(scope, False)]
        by_rows = ["row_number()", "ntile(3)", f"lag({value})", f"lead({value}, 2)",
                   f"first_value({value})", f"last_value({value})", self.aggregate(scope, False)]
        calls = [f"{random.choice(by_peers)} over ({partition}{random.choice([order, ''])})",
                 f"{random.choice(by_rows)} over ({partition}{order}, {columns[0].name}"
                 f"{random.choice(FRAMES)})"]
        kind = scope.some_kind()
        if kind in RANGE_OFFSETS and random.random() < 0.5:
            start, end = (f"{random.choice(RANGE_OFFSETS[kind])} {side}"
                          for side in sorted(random.choices(["preceding", "following"], k=2))[::-1])
            calls[0] = (f"{self.aggregate(scope, False)} over ({partition}order by "
                        f"{scope.column(kind)}{random.choice(ORDERS)} "
                        f"range between {start} and {end})")
        return self.finish(f"select {columns[0].name}, {', '.join(calls)} "
                           f"from {text}{self.where(scope)}", 3)

    def large_subquery(self):
        self.inflates = False
        text, scope = self.joined(1)
        self.inflates = True
        return Statement(f"select {scope.column('int')}, {self.subquery_predicate(scope, 0)} "
                         f"from {text}")

    def large_join(self):
        left, columns, _ = self.source()
        self.inflates = True
        right, added, _ = self.source()
        scope = Scope(self.random, columns + added)
        return Statement(f"select count(*), {self.aggregate(scope)}, {self.aggregate(scope)} "
                         f"from {left} {self.random.choice(JOINS)} {right} "
                         f"on {columns[0].name} = {Scope(self.random, added).column('int')}")

    def large(self):
        """A query whose sorts and hash tables go to disk."""
        self.inflates, self.nests = True, False
        statement = self.random.choice([self.plain, self.grouped, self.set_operation, self.window,
                                        self.large_subquery, self.large_join])()
        self.inflates, self.nests = False, True
        return statement

    def query(self):
        makers = [self.plain] * 5 + [self.grouped] * 4 + [self.index_range] * 4 + [
            self.deep_join, self.set_operation, self.scalar_subquery, self.with_query,
            self.recursive, self.window, self.window, self.first_of_join, self.large]
        return self.random.choice(makers)()

    # Changes

    def assignment(self, table, scope):
        """It may fail, but only in one way: a value too long, or too large."""
        column = self.random.choice(table.columns[1:])
        return f"{column.name} = {scope.value(column.kind, 1)}"

    def upsert(self, table):
        values = [stored_value(self.random, column.kind) for column in table.columns[1:]]
        scope = Scope(self.random, table.aliased("t") + table.aliased("excluded"))
        update = f"(id) do update set {self.assignment(table, scope)}{self.where(scope, 1)}"
        action = self.random.choice(["", " on conflict do nothing", f" on conflict {update}"])
        table.next_id += 1
        return (f"insert into {table.name} as t values "
                f"({self.random.randrange(table.next_id)}, {', '.join(values)}){action}")

    def change(self):
        random = self.random
        table = random.choice(self.tables[1:])
        scope = self.scope(table.aliased("t"))
        other, columns, _ = self.source()
        both = Scope(random, scope.columns + columns)
        if random.random() < 0.1:
            return Statement(f"analyze {table.name}")
        rare = f"t.id % 7 = {random.randrange(7)}"
        makers = [
            lambda: new_rows(random, table, 2),
            lambda: f"update {table.name} t set {self.assignment(table, scope)}{self.where(scope)}",
            lambda: f"update {table.name} t set {self.assignment(table, both)} from {other} "
                    f"where {columns[0].name} = t.c0",
            lambda: f"update {table.name} t set c0 = c0 % 9 * 10000 where {rare}",
            lambda: f"delete from {table.name} t where {rare} and {scope.predicate()}",
        ]
        if table.has_key:
            makers.append(lambda: self.upsert(table))
        return Statement(random.choice(makers)() + random.choice(["", " returning t.id, t.c0"]))
