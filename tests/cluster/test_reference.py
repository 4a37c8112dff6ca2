"""docs/reference.md and the other lists of names say what the executable has.

With PARASERV_UPDATE_REFERENCE=1, the test rewrites docs/reference.md.
"""

import os
import re

from harness import ROOT

NODES = 1
REFERENCE = ROOT / "docs" / "reference.md"
PAGE = """\
# Reference

The parameters, views, statistics and wait events. A test compares this page with a running
instance, and `PARASERV_UPDATE_REFERENCE=1 pytest tests/cluster/test_reference.py` rewrites it.
The meanings of views, statistics and events are written here; the test keeps them, and requires
one for each.

## Parameters

They go in [the parameter file](commands.md#the-parameter-file), or after `--set`. `v$parameter`
shows the values in force. [`ALTER SYSTEM SET`](sessions.md#changing-a-parameter) changes those
marked online.

{parameters}

## Views

Each `v$` view shows one instance. Its [`gv$` twin](sessions.md#views-of-the-cluster) shows all,
with a first column `inst_id`. Counts run from the start of the instance.

{views}

## Statistics

`v$sysstat` has them for the instance, `v$sesstat` for each session and `v$mystat` for your own.

{statistics}

## Wait events

`v$system_event` and `v$session_event` sum them up, and `v$session_wait` shows the present ones. In
the wait for an enqueue, `p1` and `p2` are `id1` and `id2` of `v$lock`. In a `global cache` or
`buffer` wait, `p1` is the block. A wait of the class Idle is no sign of a slowdown.

{events}
"""


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |"
                     for line in lines)


def code(name):
    return f"`{name}`" if name else ""


def columns_of(db, view):
    with db.cursor() as cursor:
        cursor.execute(f"select * from {view} limit 0")
        return ", ".join(column.name for column in cursor.description)


def with_meanings(section, headings, rows):
    """A table whose last column is what the page's section says of each row already."""
    text = REFERENCE.read_text().split(f"\n## {section}\n")[1].split("\n## ")[0]
    known = dict(re.findall(r"^\| `(.+?)` .*\| (.*) \|$", text, re.MULTILINE))
    return table([*headings, "Meaning"],
                 [(code(name), *rest, known.get(name, "")) for name, *rest in rows])


def render(db):
    parameters = db.run("select name, default_value, issys_modifiable = 'IMMEDIATE', description"
                        " from v$parameter")
    views = db.run("select name from v$fixed_table where name not like 'gv$%' union"
                   " select relname::text from pg_class where relname ~ '^(dba_|dual$)'")
    events = db.run("select event, wait_class from v$system_event")
    statistics = db.run("select name from v$sysstat")
    return PAGE.format(
        parameters=table(["Name", "Default", "Online", "Meaning"], [
            (code(name), code(default), "yes" if online else "", meaning)
            for name, default, online, meaning
            in sorted(parameters, key=lambda row: (row[0].startswith("_"), row[0]))]),
        views=with_meanings("Views", ["View", "Columns"],
                            [(view, columns_of(db, view)) for view, in sorted(views)]),
        statistics=with_meanings("Statistics", ["Statistic"],
                                 sorted(statistics, key=lambda row: row[0].lower())),
        events=with_meanings("Wait events", ["Event", "Class"],
                             sorted(events, key=lambda row: (row[1], row[0].lower()))))


def test_the_reference_is_current(db):
    page = render(db)
    if os.environ.get("PARASERV_UPDATE_REFERENCE"):
        REFERENCE.write_text(page)
    assert REFERENCE.read_text() == page, "PARASERV_UPDATE_REFERENCE=1 rewrites it"
    unexplained = re.findall(r"^\| `(.+?)` .*\|  \|$", page, re.MULTILINE)
    assert not unexplained, f"write their meanings in {REFERENCE.name}"


def test_every_command_and_option_is_documented(empty_cluster):
    overview = empty_cluster.paraserv("--help").stdout
    page = (ROOT / "docs" / "commands.md").read_text()
    manual = (ROOT / "packaging" / "paraserv.1").read_text().replace("\\-", "-")
    for command in re.findall(r"^  (\w+) ", overview, re.MULTILINE):
        assert f"`{command}" in page and f"\\fB{command}\\fR" in manual, command
        options = empty_cluster.paraserv(command, "--help").stdout
        for option in re.findall(r"^  (--\S+)", options, re.MULTILINE):
            assert option in page and option in manual, f"{command} {option}"
