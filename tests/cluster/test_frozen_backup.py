"""Every build must restore the backups and archives that earlier releases left behind.

A backup in frozen/ is never made again. When the format version rises, add one for the new version:
python3 tests/cluster/test_frozen_backup.py tests/cluster/frozen/backup-N.tar.xz
"""

import sys
import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import pytest

from harness import Cluster

SETTINGS = {"log_file_size": "1M", "rollback_segments": 1}
FROZEN = sorted((Path(__file__).parent / "frozen").glob("backup-*.tar.xz"))


def freeze(path):
    """Blocks, the redo of two threads and an open transaction; then more redo in the archive."""
    with tempfile.TemporaryDirectory() as folder, closing(Cluster(Path(folder))) as cluster:
        cluster.format(2, SETTINGS | {"log_archive_dest": "archive"})
        cluster.start()
        cluster.run(1, "create table kept (id int primary key, note text)")
        cluster.run(1, "insert into kept select n, 'row ' || n from generate_series(1, 500) n")
        cluster.run(1, "checkpoint")
        unfinished = cluster.connect(1, autocommit=False)
        unfinished.run("delete from kept where id > 400")
        cluster.run(1, "update kept set note = 'changed' where id <= 50")
        cluster.run(2, "update kept set note = 'changed' where id between 51 and 100")
        cluster.paraserv("backup", "--to", cluster.dir / "backup")
        unfinished.commit()
        cluster.run(2, "insert into kept values (0, 'archived')")
        cluster.stop(1, 2)
        with tarfile.open(path, "w:xz") as bundle:
            for name in ("backup", "archive"):
                bundle.add(cluster.dir / name, name)


@pytest.mark.parametrize("frozen", FROZEN, ids=lambda path: path.name)
def test_a_frozen_backup_is_restored(make_cluster, frozen):
    cluster = make_cluster(2, SETTINGS, start=False)
    with tarfile.open(frozen) as bundle:
        bundle.extractall(cluster.dir)
    rows = [(n, "changed" if n <= 100 else f"row {n}") for n in range(1, 501)]
    for archive, expected in [("", rows),
                              (cluster.dir / "archive", [(0, "archived"), *rows[:400]])]:
        cluster.image.unlink()
        cluster.paraserv("restore", "--from", cluster.dir / "backup", "--archive", archive)
        cluster.start(1)
        assert cluster.run(1, "select id, note from kept order by id") == expected
        cluster.check()


if __name__ == "__main__":
    freeze(sys.argv[1])
