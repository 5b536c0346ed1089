"""Fixtures for every test that drives programs. Each cleans up after itself, pass or fail."""

import itertools
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from support import Client, Origin, Unavailable, Volume
from support.host import use_build

use_build()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """Outside CI, a test that needs what this machine lacks is skipped."""
    report = (yield).get_result()
    if call.excinfo and call.excinfo.errisinstance(Unavailable) and not os.environ.get("CI"):
        report.outcome = "skipped"
        report.longrepr = (str(item.path), item.location[1], str(call.excinfo.value))


def pytest_itemcollected(item):
    if "preload" in item.path.name:
        item.add_marker(pytest.mark.long)


def pytest_collection_modifyitems(items):
    """The longest tests start first, so that no worker is left to finish one alone."""
    longest = ("test_install.py", "test_proxy_faults.py", "test_c_programs.py")
    items.sort(key=lambda item: item.path.name not in longest)


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_make_scheduler(config, log):
    """By default each worker is dealt a long run of neighbours, which may all be slow."""
    from xdist.scheduler import LoadScopeScheduling

    class OneAtATime(LoadScopeScheduling):
        def _split_scope(self, nodeid):
            return nodeid

    return OneAtATime(config, log)


@pytest.fixture(autouse=True)
def sanitizer_reports(monkeypatch):
    """Fails the test if a sanitizer spoke in any program that it ran, daemons included."""
    with tempfile.TemporaryDirectory(prefix="ucfs-sanitizer-") as directory:
        os.chmod(directory, 0o1777)
        for name in ("ASAN_OPTIONS", "UBSAN_OPTIONS", "TSAN_OPTIONS"):
            options = f"halt_on_error=1:print_stacktrace=1:log_path={directory}/report"
            monkeypatch.setenv(name, f"{options}:{os.environ.get(name, '')}")
        yield
        reports = [path.read_text(errors="replace") for path in Path(directory).iterdir()]
    if reports:
        pytest.fail("\n".join(reports), pytrace=False)


@pytest.fixture
def workdir(sanitizer_reports):
    """Unlike tmp_path, other users can enter it, and it is on a disk, for O_DIRECT."""
    path = Path(tempfile.mkdtemp(prefix="ucfs-test-", dir="/var/tmp")).resolve()
    path.chmod(0o755)
    yield path
    shutil.rmtree(path)


@pytest.fixture
def cleanup(workdir):
    """An ExitStack that unwinds before `workdir` is removed."""
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def make_volume(workdir, cleanup):
    """make_volume(size="256M", loop=False) is a blank Volume: go on with .mkfs().mount()."""
    numbers = itertools.count()

    def make(*arguments, **options):
        directory = workdir / f"volume{next(numbers)}"
        return cleanup.enter_context(Volume(directory, *arguments, **options))

    return make


@pytest.fixture
def volume(make_volume):
    """A mounted volume on an image."""
    return make_volume().mkfs().mount("mem=16M")


@pytest.fixture(params=[(), (512,), (4096,), (4096, 512)], ids=["image", "loop", "4Kn", "mixed"])
def any_volume(request, make_volume):
    """A mounted volume: the test runs on an image, then on block devices of each sector size."""
    return make_volume(sectors=request.param).mkfs().mount("mem=16M")


@pytest.fixture
def origin(cleanup):
    return cleanup.enter_context(Origin())


@pytest.fixture
def make_proxy(workdir, cleanup, origin):
    """make_proxy(Squid, volume / "squid", size_mb=100) is a Proxy: go on with .start()."""
    numbers = itertools.count()
    preload = os.environ.get("UCFS_TEST_PRELOAD") == "1"

    def make(kind, cache, **options):
        directory = workdir / f"{kind.program}{next(numbers)}"
        options = {"preload": preload, **options}
        return cleanup.enter_context(kind(directory, cache, origin.port, **options))

    return make


@pytest.fixture
def make_client(cleanup):
    """make_client() is a Client under `ucfs run`, and make_client(preload=False) a plain one."""
    with ExitStack() as clients:  # these go first, since their files keep volumes busy
        yield lambda **options: clients.enter_context(Client(**options))
