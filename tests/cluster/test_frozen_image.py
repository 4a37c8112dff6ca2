"""Every build must open the images that earlier releases left behind.

An image in frozen/ is never made again. When the format version rises, add one for the new version:
PARASERV=build/paraserv python3 tests/cluster/test_frozen_image.py tests/cluster/frozen/format-N.xz
"""

import lzma
import sys
import tempfile
from pathlib import Path

import pytest

from harness import Cluster

SETTINGS = {"log_file_size": "1M", "rollback_segments": 1}
FROZEN = sorted((Path(__file__).parent / "frozen").glob("format-*.xz"))


def freeze(path):
    """Leaves written blocks, unrecovered redo in two threads, and an open transaction."""
    with tempfile.TemporaryDirectory() as folder:
        cluster = Cluster(Path(folder) / "data")
        try:
            cluster.format(2, SETTINGS)
            cluster.start()
            cluster.run(1, "create table kept (id int primary key, note text)")
            cluster.run(1, "insert into kept select n, 'row ' || n from generate_series(1, 500) n")
            cluster.stop(1)
            cluster.start(1)
            cluster.run(2, "update kept set note = 'changed' where id <= 100")
            unfinished = cluster.connect(1, autocommit=False)
            unfinished.run("delete from kept where id > 400")
            cluster.run(1, "insert into kept values (0, 'last')")
            cluster.kill(1, 2)
            Path(path).write_bytes(lzma.compress(cluster.image.read_bytes()))
        finally:
            cluster.close()


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda path: path.stem)
def test_a_frozen_image_opens_whole(make_cluster, frozen):
    cluster = make_cluster(2, SETTINGS, start=False)
    cluster.image.unlink()
    cluster.image.write_bytes(lzma.decompress(frozen.read_bytes()))
    cluster.start(1)
    assert "recovered redo thread" in cluster.alert_log(1)
    assert cluster.run(1, "select id, note from kept order by id") == [(0, "last")] + [
        (n, "changed" if n <= 100 else f"row {n}") for n in range(1, 501)]
    assert cluster.connect(1).run("update kept set note = 'again' where id > 400") == 100
    cluster.check()


if __name__ == "__main__":
    freeze(sys.argv[1])
