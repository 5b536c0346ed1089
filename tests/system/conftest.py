import pytest

from sandbox import Sandbox


@pytest.fixture
def sandbox(workdir, cleanup):
    return cleanup.enter_context(Sandbox(workdir))
