import pytest

from sandbox import Sandbox
from support import BUILD


@pytest.fixture
def sandbox(workdir, cleanup):
    return cleanup.enter_context(Sandbox(workdir))


@pytest.fixture
def installed(sandbox):
    # Installing writes a log into the build directory, which should stay its owner's.
    sandbox.run("""
        dpkg --purge ucfs
        mount -t tmpfs logs "$BUILD/meson-logs"
        meson install --no-rebuild -C "$BUILD"
        mkdir -p /var/cache/ucfs
    """, BUILD=BUILD)
    return sandbox
