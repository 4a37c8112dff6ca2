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

## Parameters

They go in [the parameter file](commands.md#the-parameter-file), or after `--set`. `v$parameter`
shows the values in force.

{parameters}

## Views

Each `v$` view shows one instance. Its `gv$` twin shows all, with a first column `inst_id`. If an
instance leaves while it is asked, its rows are left out with a warning.

{views}

## Statistics

`v$sysstat` has them for the instance, `v$sesstat` for each session and `v$mystat` for your own.

{statistics}

## Wait events

`v$system_event` and `v$session_event` sum them up, and `v$session_wait` shows the present ones.

{events}
"""


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |"
                     for line in lines)


def code(*names):
    return ", ".join(f"`{name}`" for name in names if name)


def columns_of(db, view):
    with db.cursor() as cursor:
        cursor.execute(f"select * from {view} limit 0")
        return ", ".join(column.name for column in cursor.description)


def render(db):
    parameters = db.run("select name, default_value, description from v$parameter")
    views = db.run("select lower(name) from v$fixed_table where lower(name) not like 'gv$%'")
    events = {}
    for event, wait_class in db.run("select event, wait_class from v$system_event order by 1"):
        events.setdefault(wait_class, []).append(event)
    return PAGE.format(
        parameters=table(["Name", "Default", "Meaning"], [
            (code(name), code(default), meaning) for name, default, meaning
            in sorted(parameters, key=lambda row: (row[0].startswith("_"), row[0]))]),
        views=table(["View", "Columns"],
                    [(code(view), columns_of(db, view)) for view, in sorted(views)]),
        statistics="\n".join(
            f"- {code(name)}" for name, in db.run("select name from v$sysstat order by 1")),
        events=table(["Class", "Events"],
                     [(name, code(*events[name])) for name in sorted(events)]))


def test_the_reference_is_current(db):
    page = render(db)
    if os.environ.get("PARASERV_UPDATE_REFERENCE"):
        REFERENCE.write_text(page)
    assert REFERENCE.read_text() == page, "PARASERV_UPDATE_REFERENCE=1 rewrites it"


def test_every_command_and_option_is_documented(empty_cluster):
    overview = empty_cluster.paraserv("--help").stdout
    page = (ROOT / "docs" / "commands.md").read_text()
    manual = (ROOT / "packaging" / "paraserv.1").read_text().replace("\\-", "-")
    for command in re.findall(r"^  (\w+) ", overview, re.MULTILINE):
        assert f"`{command}" in page and f"\\fB{command}\\fR" in manual, command
        options = empty_cluster.paraserv(command, "--help").stdout
        for option in re.findall(r"^  (--\S+)", options, re.MULTILINE):
            assert option in page and option in manual, f"{command} {option}"
