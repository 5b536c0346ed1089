import json
import os
from contextlib import suppress

import pytest


@pytest.fixture
def make_proxy(make_proxy, cleanup):
    """A preloaded proxy that is still running on a volume at the end must have used the library."""

    def check(proxy):
        if proxy.preload and proxy.cache and proxy.is_running():
            with suppress(OSError):  # not on a volume
                stats = os.getxattr(proxy.cache.parent, "user.ucfs.stats")
                assert json.loads(stats)["client_calls"] > 0

    def make(*arguments, **options):
        proxy = make_proxy(*arguments, **options)
        cleanup.callback(check, proxy)
        return proxy

    return make
