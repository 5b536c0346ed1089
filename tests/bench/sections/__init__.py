"""The sections of docs/performance.md, in the page's order."""

from typing import Callable

from harness.bench import Bench
from harness.page import Result

from . import (downloads, end_to_end, hints, interference, operations, pauses, scale, scattered,
               schemes, tuning)

SECTIONS: dict[str, Callable[[Bench], Result]] = {
    "schemes": schemes.on_seek_limited_disk,
    "fast-disk": schemes.on_fast_disk,
    "proxies": end_to_end.measure,
    "scattered": scattered.measure,
    "hints": hints.measure,
    "downloads": downloads.measure,
    "techniques": tuning.techniques,
    "eviction": tuning.eviction,
    "clusters": tuning.cluster_sizes,
    "two-disks": tuning.two_disks,
    "small-ops": operations.small_ops,
    "ram-gets": operations.ram_gets,
    "interference": interference.measure,
    "pauses": pauses.measure,
    "scale": scale.measure,
}
