"""The cache's hit ratio on skewed lookups mixed with scans, and plain LRU's on the same trace.

Each row fills a block, so the trace names the blocks that the server is asked for. The server pays
for its index and its dictionary out of the same cache. LRU is given those for nothing.
"""

import functools
import itertools
import random
from collections import OrderedDict
from collections.abc import Iterator

from .servers import Server, session, value

BUFFERS = 1024
SETTINGS = [f"db_block_buffers={BUFFERS}"]
BLOCKS = 10 * BUFFERS  # Of the table that is looked up.
SCANNED_BLOCKS = 2 * BUFFERS  # Of the other.
ROUNDS, WARM_UP_ROUNDS = 40, 10
LOOKUPS = 4000  # Between two scans.


def rounds() -> Iterator[list[int]]:
    """The rows that are looked up before each scan. They follow Zipf's law."""
    generator = random.Random(1)
    rows = generator.sample(range(1, BLOCKS + 1), BLOCKS)
    weights = list(itertools.accumulate(1 / rank for rank in range(1, BLOCKS + 1)))
    for _ in range(ROUNDS):
        yield generator.choices(rows, cum_weights=weights, k=LOOKUPS)


def percent_of_hits(misses: int) -> float:
    return 100 * (1 - misses / ((ROUNDS - WARM_UP_ROUNDS) * (LOOKUPS + SCANNED_BLOCKS)))


def hit_ratio(server: Server, touch_time: int) -> float:
    """Returns the percentage of the trace's blocks that the server did not have to read."""
    reads = "select value from v$mystat where name = 'physical reads'"
    with session(server, 1) as cursor:
        for table, blocks in ("looked_up", BLOCKS), ("scanned", SCANNED_BLOCKS):
            if table not in server.loaded:
                cursor.execute(f"create table {table} (id int primary key, filler text)")
                cursor.execute(f"insert into {table} select n, repeat('x', 7000)"
                               f" from generate_series(1, {blocks}) n")
                server.loaded.add(table)
        cursor.execute(f"alter system set _db_aging_touch_time = {touch_time}")
        cursor.execute("alter system flush buffer_cache")
        before = 0
        for number, rows in enumerate(rounds()):
            if number == WARM_UP_ROUNDS:
                before = value(cursor, reads)
            for row in rows:
                cursor.execute(f"select filler is null from looked_up where id = {row}")
            cursor.execute("select count(filler) from scanned")
        return percent_of_hits(value(cursor, reads) - before)


@functools.cache
def lru_hit_ratio() -> float:
    """Returns the same for a model of LRU with as many buffers."""
    cache: OrderedDict[int, None] = OrderedDict()
    misses = 0
    for number, rows in enumerate(rounds()):
        for block in itertools.chain(rows, range(-SCANNED_BLOCKS, 0)):
            misses += number >= WARM_UP_ROUNDS and block not in cache
            cache[block] = None
            cache.move_to_end(block)
            if len(cache) > BUFFERS:
                cache.popitem(last=False)
    return percent_of_hits(misses)
