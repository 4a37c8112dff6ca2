"""What is installed works in a clean container, with no sources, for a user who is not root."""

import shutil
import uuid

import pytest

from faults import SANITIZED
from harness import ROOT, require
from test_containers import has_docker, run
from workloads import FULL

pytestmark = [pytest.mark.skipif(SANITIZED or not FULL, reason="only with PARASERV_FULL=1"),
              pytest.mark.time_limit(1800)]

STORY = """
set -e
for file in share/man/man1/paraserv.1* share/bash-completion/completions/paraserv \
        lib/systemd/system/paraserv@.service lib/sysusers.d/paraserv.conf; do
    ls $PREFIX/$file
done
test "$(command -v paraserv)" = $PREFIX/bin/paraserv
members() { paraserv sql -Atc 'select $$members: $$ || count(*) from gv$instance'; }
cd /var/tmp
paraserv up
members
paraserv evict 2
members
paraserv down
paraserv check
"""


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    """The least of Debian, and what apt adds for the package."""
    require(has_docker(), "no Docker")
    package = run(ROOT / "scripts/package").stdout.splitlines()[-1]
    tar = tmp_path_factory.mktemp("debian") / "root.tar"
    run("mmdebstrap", "--variant=apt", "--dpkgopt=force-unsafe-io",
        f"--customize-hook=upload {ROOT / package} /paraserv.deb",
        '--customize-hook=chroot "$1" apt-get install --yes /paraserv.deb', "bookworm", tar)
    name = f"paraserv-test-{uuid.uuid4().hex[:8]}"
    run("docker", "import", tar, name)
    tar.unlink()
    yield name
    run("docker", "image", "rm", name)


def tell_the_story(image, prefix, *options):
    name = f"{image}-user"
    try:
        told = run("docker", "run", f"--name={name}", "--init", "--network=none", "--user=nobody",
                   "--cap-drop=ALL", f"--env=PREFIX={prefix}", *options, image, "sh", "-c",
                   STORY).stdout
    finally:
        run("docker", "rm", "--force", name, expect=None)
    for line in ("members: 3", "goes on with instances 1,3", "members: 2", "The image is clean"):
        assert line in told


def test_the_package(image):
    tell_the_story(image, "/usr")


def test_meson_install_from_a_clone(image, tmp_path):
    clone = tmp_path / "paraserv"
    run("git", "clone", ROOT.as_uri(), clone)
    run(clone / "scripts/build")
    run("meson", "install", "-C", clone / "build", "--no-rebuild", "--destdir", tmp_path)
    shutil.rmtree(clone)
    tell_the_story(image, "/usr/local", f"--volume={tmp_path}/usr/local:/usr/local:ro")
