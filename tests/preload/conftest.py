import pytest


@pytest.fixture
def volume(make_volume):
    return make_volume("64M").mkfs().mount("mem=16M")


@pytest.fixture
def cache(volume):
    """A directory that anybody may write."""
    (volume / "cache").mkdir()
    (volume / "cache").chmod(0o777)
    return str(volume / "cache")


@pytest.fixture
def client(volume, make_client):
    """It would take a second to notice a volume that is mounted after it starts."""
    return make_client()
