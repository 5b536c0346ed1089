"""Memory, speed and restart time as the number of objects grows; and sizing for large disks."""

import math
import os
import time
from dataclasses import dataclass
from urllib.parse import quote

from harness.bench import MIB, Bench, Figures, medians, note, probe
from harness.disks import Disk, blank_volume
from harness.memory import resident_bytes
from harness.page import Result, blocks, paragraph, table, times
from support import Volume

MEM = "mem=16M"
OBJECT_SIZE = 64
DISK_MIB = 6144
TB = 10**12
FULLNESS = 0.7
OBJECTS_MAX = 2**32 - 2  # on one volume


@dataclass
class Costs:
    objects: int
    memory: int  # the daemon's and the keeper's, less the object cache
    state_bytes: int
    cold_mount: float
    after_kill: float
    operations: Figures
    listing: float  # seconds
    listing_memory: int


def own_memory(volume: Volume) -> int:
    return resident_bytes(volume) - volume.stats()["mem_bytes"]


def mount_cold(volume: Volume) -> float:
    """Seconds to mount with none of the state directory in the kernel's cache, as after a boot."""
    for path in volume.state.glob("*"):
        with open(path, "rb") as file:
            os.fsync(file.fileno())
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return time_mount(volume)


def time_mount(volume: Volume) -> float:
    """Volume.mount() polls, so this may be as much as 0.1 s too long."""
    start = time.monotonic()
    volume.mount(MEM)
    return time.monotonic() - start


def first_hit_after_kill(volume: Volume, objects: int) -> float:
    probe("small-ops", volume.path, objects, 2000)  # leaves a commit, and work in progress
    volume.kill()
    start = time.monotonic()
    volume.mount(MEM)
    body = (volume / quote("http://site0.test/object0", safe="")).read_bytes()
    assert len(body) == OBJECT_SIZE
    return time.monotonic() - start


def list_root(volume: Volume, objects: int) -> tuple[float, int]:
    """Returns the seconds taken, and the most that the daemon grew meanwhile."""
    start, before = time.monotonic(), resident_bytes(volume)
    peak, count = before, 0
    with os.scandir(volume.path) as entries:
        for count, _ in enumerate(entries, 1):
            if count % 10_000 == 0:
                peak = max(peak, resident_bytes(volume))
    assert count == objects, f"listed {count} of {objects} objects"
    return time.monotonic() - start, peak - before


def costs_at(bench: Bench, objects: int) -> Costs:
    with bench.workspace() as (work, stack):
        volume = blank_volume(stack, work, [Disk(stack, work / "disk", DISK_MIB)]).mkfs()
        filled = probe("fill", volume.source, f"state={volume.state}", 0, objects, OBJECT_SIZE, 0)
        state_bytes = sum(path.stat().st_blocks * 512 for path in volume.state.iterdir())
        cold_mount = mount_cold(volume)
        assert volume.stats()["objects"] >= objects, "objects were evicted"
        memory = own_memory(volume)
        listing = list_root(volume, objects)
        count = bench.scaled(4000)
        operations = medians([probe("small-ops", volume.path, objects + number * count, count)
                              for number in range(5)])
        operations["put"] = filled["put_us"]
        costs = Costs(objects, memory, state_bytes, cold_mount,
                      first_hit_after_kill(volume, objects), operations, *listing)
    note(str(costs))
    return costs


def empty_volume(bench: Bench, size: int) -> tuple[int, float]:
    """The daemon's memory and the time to mount, on a sparse image."""
    with bench.workspace() as (work, stack):
        volume = stack.enter_context(Volume(work, size=str(size))).mkfs()
        volume.mount(MEM).umount()
        seconds = mount_cold(volume)
        return own_memory(volume), seconds


def growth_table(few: Costs, many: Costs, constant: int) -> str:
    def per_operation(name: str, before: float, after: float) -> list[str]:
        return [name, f"{before:.1f}", f"{after:.1f}", times(after / before)]

    both = (few, many)
    each = [(costs.memory - constant) / costs.objects for costs in both]
    operations = {"put": "`ucfs_put()` while filling, µs", "store": "Store, µs",
                  "dropped": "Hit, kernel's pages dropped, µs", "delete": "Delete, µs"}
    return table(["", *(f"{costs.objects:,} objects" for costs in both), "Ratio"], [
        ["Daemon's memory, bytes an object", *(f"{size:.1f}" for size in each), ""],
        ["State directory, bytes an object",
         *(f"{costs.state_bytes / costs.objects:.0f}" for costs in both), ""],
        *(per_operation(name, few.operations[key], many.operations[key])
          for key, name in operations.items()),
        per_operation("Listing them all, µs an entry",
                      *(costs.listing / costs.objects * 1e6 for costs in both)),
        ["Daemon's growth while listing, MiB",
         *(f"{costs.listing_memory / MIB:.1f}" for costs in both), ""],
        ["From mounting to the first hit, after kill -9 of keeper and daemon, s",
         *(f"{costs.after_kill:.2f}" for costs in both), ""],
        ["Mount with the state directory uncached, s",
         *(f"{costs.cold_mount:.2f}" for costs in both), ""],
    ])


def size_text(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:,.0f} MB"


def duration_text(seconds: float) -> str:
    return f"{seconds / 60:,.0f} min" if seconds >= 120 else f"{seconds:,.0f} s"


def sizing_table(many: Costs, constant: int, terabyte_memory: int, terabyte_mount: float) -> str:
    rows = []
    for terabytes in (1, 10, 100):
        for mean_kib in (6, 50):
            objects = terabytes * TB * FULLNESS / (mean_kib * 1024)
            factor = objects / many.objects
            volumes = math.ceil(objects / OBJECTS_MAX)
            rows.append([
                f"{terabytes} TB" + f" (needs {volumes} volumes)" * (volumes > 1),
                f"{mean_kib} KiB", f"{objects / 1e6:,.0f} million",
                size_text((many.memory - constant) * factor + terabyte_memory * terabytes),
                size_text(many.state_bytes * factor),
                duration_text(many.cold_mount * factor + terabyte_mount * terabytes)])
    return table(["Disks", "Mean object", "Objects", "RAM, besides `mem=`", "State directory",
                  "Mount after a boot"], rows)


def measure(bench: Bench) -> Result:
    """1 and 10 million objects: memory, speed, listing, restart; and the sizing table"""
    constant, _ = empty_volume(bench, DISK_MIB * MIB)
    terabyte_memory, terabyte_mount = empty_volume(bench, TB)
    few, many = (costs_at(bench, bench.scaled(count)) for count in (1_000_000, 10_000_000))
    return Result(blocks(
        paragraph(f"Objects of {OBJECT_SIZE} bytes, all in the root directory, put through the "
                  f"library on {DISK_MIB // 1024} GiB of the machine's own disk and then mounted "
                  f"with `{MEM}`. Memory is the anonymous and shared resident memory of the daemon "
                  "and its keeper after mounting, less the object cache and the "
                  f"{constant / MIB:.1f} MiB that they take with an empty volume. LMDB's pages are "
                  "the kernel's to reclaim, and are not counted."),
        growth_table(few, many, constant),
        "## Sizing",
        paragraph(f"**Extrapolated, not measured**: the costs at {many.objects:,} objects, scaled "
                  f"linearly to disks that are {FULLNESS:.0%} full, plus those of an empty 1 TB "
                  f"volume ({terabyte_memory / MIB:.0f} MiB and {terabyte_mount:.2f} s) for each "
                  f"terabyte. One volume holds at most {OBJECTS_MAX / 1e9:.1f} billion objects."),
        sizing_table(many, constant, terabyte_memory, terabyte_mount)))
