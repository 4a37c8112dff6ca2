"""Draws the page's ratios of throughput, and a transaction's time, as one SVG."""

import math
from collections.abc import Iterator
from html import escape

from .breakdown import PARTS
from .page import Cells, numbers

WIDTH, LEFT, RIGHT, LINE = 900, 410, 850, 22
MET, MISSED, NEUTRAL, GRID = "#0072b2", "#d55e00", "#777", "#ddd"
PART_COLOURS = ["#0072b2", "#bbb", "#e69f00", "#cc79a7", "#009e73", "#555"]


def text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y + 4:.0f}" {style}>{escape(words)}</text>'


def title(y: float, words: str) -> str:
    return text(10, y, words, 'font-weight="bold"')


def label(y: float, words: str) -> str:
    return text(LEFT - 12, y, words, 'text-anchor="end"')


def box(left: float, right: float, y: float, height: float, colour: str) -> str:
    return (f'<rect x="{left:.1f}" y="{y - height / 2:.1f}" width="{right - left:.1f}" '
            f'height="{height:.1f}" fill="{colour}"/>')


def ratios(rows: list[Cells], top: float) -> Iterator[str]:
    """On a scale where twice and half are equally far from 1."""
    figures = [figure for row in rows for figure in numbers(f"{row[4]} {row[5]}") if figure > 0]
    least = math.floor(math.log2(min([0.5, *figures])))
    most = math.ceil(math.log2(max([2, *figures])))

    def place(ratio: float) -> float:
        return LEFT + (RIGHT - LEFT) * (math.log2(max(ratio, 2**least)) - least) / (most - least)

    yield title(top, "Throughput as a multiple of the peer's: median, range and target (|)")
    height = LINE * len(rows)
    for ratio in (2.0**power for power in range(least, most + 1)):
        yield box(place(ratio) - 0.5, place(ratio) + 0.5, top + (LINE + height) / 2, height, GRID)
        yield text(place(ratio), top + height + LINE, f"{ratio:g}×", 'text-anchor="middle"')
    for index, (work, _, peer, _, measured, target) in enumerate(rows, 1):
        y = top + LINE * index
        median, *_ = extent = numbers(measured)
        colour = MISSED if "missed" in target else MET if target else NEUTRAL
        yield label(y, f"{work.rsplit(',', 1)[0].replace('`', '')} / {peer}")
        yield box(place(min(extent)), place(max(extent)), y, 2, colour)
        yield f'<circle cx="{place(median):.1f}" cy="{y}" r="4.5" fill="{colour}"/>'
        for goal in numbers(target):
            yield box(place(goal) - 1, place(goal) + 1, y, 14, "#000")
        yield text(RIGHT + 12, y, f"{median:.2f}", f'fill="{colour}"')


def times(rows: list[Cells], top: float) -> Iterator[str]:
    parts = {row[0]: [numbers(cell)[0] for cell in row[1:1 + len(PARTS)]] for row in rows}
    longest = max((sum(amounts) for amounts in parts.values()), default=1.0)
    yield title(top, "Where the time of a TPC-B transaction goes, in µs")
    for index, (server, amounts) in enumerate(parts.items(), 1):
        x, y = float(LEFT), top + LINE * index
        yield label(y, server)
        for amount, colour in zip(amounts, PART_COLOURS):
            end = x + (RIGHT - LEFT) * amount / longest
            yield box(x, end, y, LINE - 6, colour)
            x = end
        yield text(x + 8, y, f"{sum(amounts):,.0f}")
    x, y = 160, top + LINE * (len(rows) + 1.3)
    for part, colour in zip(PARTS, PART_COLOURS):
        yield box(x, x + 12, y, 12, colour)
        yield text(x + 17, y, part)
        x += 40 + 6.5 * len(part)


def draw(throughput: list[Cells], breakdown: list[Cells]) -> str:
    second = LINE * (len(throughput) + 3.5)
    height = second + LINE * (len(breakdown) + 2.3)
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height:.0f}" '
        'font-family="sans-serif" font-size="12">', box(0, WIDTH, height / 2, height, "#fff"),
        *ratios(throughput, LINE), *times(breakdown, second), "</svg>\n"])
