"""Types the commands of docs/tour.md into real psql sessions, and compares what they print."""

import re
import shlex
import subprocess
from contextlib import ExitStack

from harness import PARASERV, ROOT, wait_until

PROMPT = re.compile(r"^(\w+)=> ", re.MULTILINE)
END = "end of the output"
# In these columns any number above zero will do.
VARYING = {"block#", "dbablk", "sid", "blocking_session", "value", "tch"}


def commands_of(transcript):
    """Yields the terminal, what is typed there, and the lines that it shows."""
    parts = PROMPT.split(transcript)[1:]
    for terminal, text in zip(parts[::2], parts[1::2]):
        typed, *shown = text.replace(f"\n{terminal}->", " ").splitlines()
        yield terminal, typed, shown


def normalised(lines):
    rows = [[cell.strip() for cell in line.split("|")] for line in lines if line.strip("-+ \n")]
    for row in rows[1:-1]:
        for index, name in enumerate(rows[0]):
            if name in VARYING and row[index].isdigit() and int(row[index]) > 0:
                row[index] = "some"
    return rows


class Terminal:
    def __init__(self, process):
        self.process = process

    def type(self, text):
        self.process.stdin.write(text + "\n")
        self.process.stdin.flush()

    def output(self):
        self.type(f"\\echo {END}")
        lines = []
        while (line := self.process.stdout.readline()) != END + "\n":
            assert line, f"psql has ended: {lines}"
            lines.append(line)
        return lines


class Student:
    def __init__(self, cluster, stack):
        self.cluster = cluster
        self.stack = stack
        self.terminals = {}
        self.checked = 0

    def open_terminal(self, words):
        [name] = re.findall(r"PROMPT1=(\w+)", " ".join(words))
        process = self.stack.enter_context(subprocess.Popen(
            [PARASERV, *words, "--no-psqlrc"], env=self.cluster.environment(), text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.STDOUT))
        self.stack.callback(process.kill)
        self.terminals[name] = Terminal(process)

    def follow_sh(self, script):
        """The test has a folder and ports of its own."""
        for program, *words in map(shlex.split, script.replace("\\\n", "").splitlines()):
            if program == "export":
                assert words[0].startswith("PARASERV_DIR=")
                continue
            assert program == "paraserv"
            if words[0] == "sql":
                self.open_terminal(words)
            else:
                port = ["--port", self.cluster.first_port] if words[0] == "up" else []
                self.cluster.paraserv(*words, *port)

    def follow_psql(self, transcript):
        for name, typed, shown in commands_of(transcript):
            self.terminals[name].type(typed)
            if typed.endswith("-- waits"):
                wait_until(lambda: self.cluster.run(
                    1, "select 1 from gv$session where blocking_session is not null"), typed)
                continue
            output = self.terminals[name].output()
            assert normalised(output) == normalised(shown), f"{typed}\n{''.join(output)}"
            self.checked += 1


def test_the_tour_shows_what_it_says(empty_cluster):
    page = (ROOT / "docs" / "tour.md").read_text()
    with ExitStack() as stack:
        student = Student(empty_cluster, stack)
        for language, text in re.findall(r"^```(\w+)\n(.*?)^```$", page, re.MULTILINE | re.DOTALL):
            getattr(student, f"follow_{language}")(text)
    assert student.checked == len(PROMPT.findall(page)) - page.count("-- waits\n") > 0
