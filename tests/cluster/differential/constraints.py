"""Two tables under random constraints, changed a row at a time and altered.

One row at a time, so that it is definite which of several violations is reported.
"""

VALUES = {
    "smallint": ["0", "1", "2", "-1", "2.5", "'3'", "40000"],
    "numeric(3,1)": ["0", "1", "1.04", "2.25", "-1", "'NaN'", "99.95"],
    "varchar(2)": ["''", "'1'", "1", "'é€'", "'2  '", "'b'", "'abc'"],
    "char(2)": ["''", "'1'", "'1 '", "'b'", "'2'", "'0'", "'abc'"],
}


class Tables:
    def __init__(self, random, check):
        self.random = random
        self.check = check
        self.columns = {"one": {}, "other": {}}
        self.names = (f"c{number}" for number in range(1000))

    def value(self, type_name):
        return self.random.choice(VALUES[type_name][:-1] * 4 + VALUES[type_name][-1:]
                                  + ["null", "null", "default", "default"])

    def key(self):
        return self.random.randrange(12)

    def new_column(self, constraints):
        name, type_name = next(self.names), self.random.choice(list(VALUES))
        default = self.random.choice(["", " default '1'", " default '2'"])
        constraint = self.random.choice(["", "", *constraints]).format(name)
        return name, type_name, f"{name} {type_name}{default}{constraint}"

    def create(self):
        for table, columns in self.columns.items():
            made = [self.new_column([" not null", " unique", " check ({} <> '0')"])
                    for _ in range(2)]
            columns |= {name: type_name for name, type_name, _ in made}
            self.check(f"create table {table} (id integer primary key, "
                       f"{', '.join(definition for _, _, definition in made)})")

    def insert(self, table):
        row = {"id": str(self.key())}
        named = [name for name in self.columns[table] if self.random.random() < 0.8]
        row |= {name: self.value(self.columns[table][name]) for name in named}
        # At most one value that its type refuses.
        refused = [name for name in named if row[name] == VALUES[self.columns[table][name]][-1]]
        row |= {name: "null" for name in refused[1:]}
        conflict = self.random.choice(["", "", " on conflict do nothing"])
        self.check(f"insert into {table} ({', '.join(row)}) values ({', '.join(row.values())})"
                   f"{conflict} returning *")

    def update(self, table):
        # PostgreSQL refuses an unfit constant even if no row is found; see docs/sql.md.
        choices = [(name, self.random.choice(VALUES[type_name][:-1] + ["null", "default"]))
                   for name, type_name in self.columns[table].items()]
        choices.append(("id", self.key()))
        name, value = self.random.choice(choices)
        self.check(f"update {table} set {name} = {value} where id = {self.key()} returning *")

    def delete(self, table):
        self.check(f"delete from {table} where id = {self.key()} returning *")

    def read(self, table):
        self.check(f"select * from {table}")

    def alter(self, table):
        columns = self.columns[table]
        old = self.random.choice(list(columns))
        name, type_name, definition = self.new_column([" not null", " check ({} <> '1')"])
        dice = self.random.random()
        if dice < 0.25:
            if self.check(f"alter table {table} add column {definition}"):
                columns[name] = type_name
        elif dice < 0.5 and len(columns) > 1:
            self.check(f"alter table {table} drop column {old}")
            del columns[old]
        elif dice < 0.6:
            self.check(f"alter table {table} rename column {old} to {name}")
            columns[name] = columns.pop(old)
        else:
            self.check(f"alter table {table} " + self.random.choice([
                f"alter {old} set not null", f"alter {old} drop not null", f"add unique ({old})",
                f"alter {old} set default '0'", f"alter {old} drop default",
                f"add check ({old} < '3')"]))


def check_constraints(random, count, check):
    """check(sql) says whether the statement succeeded."""
    tables = Tables(random, check)
    tables.create()
    steps = [tables.insert] * 8 + [tables.update, tables.read] * 3
    steps += [tables.delete, tables.alter] * 2
    for _ in range(count):
        random.choice(steps)(random.choice(list(tables.columns)))
    check("drop table one, other")
