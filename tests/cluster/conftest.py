"""Fixtures for tests of whole clusters. harness.py describes Cluster and Connection."""

import faulthandler
import shutil
import signal
import sys
import tempfile
import threading
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

pytest.register_assert_rewrite("bank", "faults", "harness")

from harness import PATIENCE, Cluster  # noqa: E402

CLUSTERS = pytest.StashKey[list]()


def pytest_configure(config):
    config.stash[CLUSTERS] = []
    config.addinivalue_line("markers", "time_limit(seconds): fail the test after this long")


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item):
    """Shows the alert logs beside a failure."""
    report = (yield).get_result()
    if report.failed:
        for cluster in item.config.stash[CLUSTERS]:
            report.sections.append(("alert logs", cluster.logs()))


@pytest.fixture(autouse=True)
def time_limit(request):
    """Ends a hung test. A client blocked inside libpq wakes only when its instance dies, so a
    thread kills the instances, and the signal then fails the test."""
    marker = request.node.get_closest_marker("time_limit")
    seconds = marker.args[0] if marker else 2 * PATIENCE
    main_thread = threading.get_ident()

    def expire():
        faulthandler.dump_traceback(sys.__stderr__)
        signal.pthread_kill(main_thread, signal.SIGALRM)
        for cluster in request.config.stash[CLUSTERS]:
            for process in list(cluster.processes.values()):
                process.kill()

    previous = signal.signal(signal.SIGALRM, lambda *_: pytest.fail(f"hung for {seconds} s"))
    timer = threading.Timer(seconds, expire)
    timer.start()
    yield
    timer.cancel()
    timer.join()
    signal.signal(signal.SIGALRM, previous)


@contextmanager
def temporary_cluster(config):
    folder = Path(tempfile.mkdtemp(prefix="paraserv-test-"))
    cluster = Cluster(folder / "data")
    config.stash[CLUSTERS].append(cluster)
    try:
        yield cluster
    finally:
        try:
            cluster.close()
        except Exception as error:
            raise AssertionError(f"{error}\n{cluster.logs()}") from error
        finally:
            config.stash[CLUSTERS].remove(cluster)
            shutil.rmtree(folder)


@pytest.fixture
def empty_cluster(pytestconfig):
    """Ports and a folder that does not exist yet, for tests of the command line."""
    with temporary_cluster(pytestconfig) as cluster:
        yield cluster


@pytest.fixture
def make_cluster(pytestconfig):
    """make_cluster(nodes=3, settings={}, instance_settings={}, start=True): the test's own."""
    with ExitStack() as stack:
        def make(nodes=3, settings=None, instance_settings=None, start=True):
            cluster = stack.enter_context(temporary_cluster(pytestconfig))
            cluster.format(nodes, settings, instance_settings)
            if start:
                cluster.start()
            return cluster

        yield make


@pytest.fixture(scope="module")
def shared_cluster(request, pytestconfig):
    """One cluster for a module. The module may set NODES (default 3) and SETTINGS."""
    with temporary_cluster(pytestconfig) as cluster:
        cluster.format(getattr(request.module, "NODES", 3), getattr(request.module, "SETTINGS", {}))
        cluster.start()
        yield cluster


@pytest.fixture
def cluster(shared_cluster):
    """The module's cluster, for tests that kill nothing. Tables outlive the test."""
    yield shared_cluster
    shared_cluster.close_connections()
    shared_cluster.assert_healthy()


@pytest.fixture
def db(cluster):
    """An autocommit Connection to instance 1 of the module's cluster."""
    return cluster.connect(1)


@pytest.fixture
def other(cluster):
    """The same to instance 2."""
    return cluster.connect(2)
