"""The Markdown tables of results, and their places in docs/performance.md."""

import re
import statistics
from collections.abc import Sequence
from pathlib import Path

Cells = list[str]


def number(amount: float) -> str:
    """With about three digits."""
    size = abs(amount)
    return f"{amount:,.{0 if size >= 100 else 1 if size >= 10 else 2}f}"


def spread(values: Sequence[float]) -> str:
    if len(values) == 1:
        return number(values[0])
    return f"{number(statistics.median(values))} ({number(min(values))} to {number(max(values))})"


def numbers(cell: str) -> list[float]:
    return [float(found.replace(",", "")) for found in re.findall(r"\d[\d,]*(?:\.\d+)?", cell)]


def line(cells: Cells) -> str:
    return f"| {' | '.join(cells)} |"


def head(columns: Cells) -> str:
    return f"{line(columns)}\n{line(['---'] * len(columns))}"


class Page:
    """Each section has one table, whose rows are known by their first cell."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def find_rows(self, section: str) -> re.Match[str]:
        table = rf"^## {re.escape(section)}\n(?:[^|#\n].*\n|\n)*(?:\|.*\n){{2}}((?:\|.*\n)*)"
        found = re.search(table, self.path.read_text(), re.MULTILINE)
        if not found:
            raise OSError(f"{self.path} has no table under {section!r}")
        return found

    def rows(self, section: str) -> list[Cells]:
        return [[cell.strip() for cell in row.split("|")[1:-1]]
                for row in self.find_rows(section)[1].splitlines()]

    def record(self, section: str, cells: Cells) -> None:
        rows = {row[0]: row for row in [*self.rows(section), cells]}
        old = self.find_rows(section)
        table = "".join(f"{line(row)}\n" for row in rows.values())
        self.path.write_text(old.string[:old.start(1)] + table + old.string[old.end(1):])
