"""How long callers wait when the daemon is killed or restarted."""

import os
import statistics
import time
from dataclasses import dataclass
from typing import Callable, Sequence
from urllib.parse import quote

from harness.bench import MIB, Bench, note, probe, probing
from harness.disks import Disk, blank_volume
from harness.page import Result, blocks, paragraph, table
from support import Volume, wait_until

OBJECTS, HELD = 1_000_000, 250_000
READ_SET = WRITE_SET = 50_000  # each is more than the default mem= holds
TINY, SIZE = 64, 6000
DISK_MIB = 4096
FULL = 0.7  # of mem=; objects never take all of it
# The least seconds of writing before each event. The last is most of the default commit=.
LEADS = (1, 2, 3, 5, 25)
AFTERMATH = 0.5  # seconds for which the reader goes on, in case the new daemon stalls

EVENTS: dict[str, Callable[[Volume], object]] = {
    "`kill -9`": Volume.crash,
    "`ucfs restart`": Volume.restart,
    "Neither": lambda volume: None,
}


@dataclass
class Subject:
    """Objects are numbered from 0: the read set, the write set, and then the tiny ones."""

    volume: Volume
    bench: Bench
    least_ram: float = float("inf")  # before any event under load

    def fill(self) -> None:
        large = READ_SET + WRITE_SET
        for first, end, size in ((0, large, SIZE), (large, self.bench.scaled(OBJECTS), TINY)):
            probe("fill", self.volume.source, f"state={self.volume.state}", first, end - first,
                  size, 0)

    def hold_inodes(self) -> None:
        for number in range(self.bench.scaled(HELD)):
            os.stat(self.volume / quote(f"http://site{number // 8}.test/object{number}", safe=""))

    def is_ram_full(self) -> bool:
        stats = self.volume.stats()
        return stats["mem_bytes"] >= FULL * self.bench.scaled(stats["mem_limit_bytes"])

    def pause(self, event: str) -> float:
        with probing("longest-wait", self.volume.path, 0, READ_SET) as reader:
            EVENTS[event](self.volume)
            time.sleep(AFTERMATH)
        note(f"{event}: {reader['longest_seconds']:.3f} s")
        return reader["longest_seconds"]

    def pause_after(self, lead: float, event: str) -> float:
        """Each daemon starts with an empty RAM cache, and writes alone fill only half of it."""
        with probing("longest-wait", self.volume.path, 0, READ_SET):
            time.sleep(lead / 10 if self.bench.quick else lead)
            wait_until(self.is_ram_full, "the RAM cache to fill")
        self.least_ram = min(self.least_ram, self.volume.stats()["mem_bytes"])
        return self.pause(event)


def cells(pauses: Sequence[float]) -> list[str]:
    return [f"{statistics.median(pauses):.3f}", f"{max(pauses):.3f}"]


def measure(bench: Bench) -> Result:
    """the pause at a kill and at a restart, with a million objects, idle and under load"""
    with bench.workspace() as (work, stack):
        volume = blank_volume(stack, work, [Disk(stack, work / "disk", DISK_MIB)]).mkfs()
        subject = Subject(volume, bench)
        subject.fill()
        volume.mount()
        idle = {event: [subject.pause(event) for _ in LEADS] for event in EVENTS}
        subject.hold_inodes()
        with probing("churn", volume.path, READ_SET, WRITE_SET) as writer:
            busy = {event: [subject.pause_after(0 if event == "Neither" else lead, event)
                            for lead in LEADS] for event in EVENTS}
        assert volume.stats()["objects"] >= bench.scaled(OBJECTS), "objects were lost"
    return Result(blocks(
        paragraph(f"The longest wait, in seconds, of a thread that reads files past the kernel's "
                  f"cache in a tight loop; {len(LEADS)} times each. The volume has {OBJECTS:,} "
                  f"objects on {DISK_MIB // 1024} GiB of the machine's own disk, and default "
                  f"options. Under load, the kernel has looked up {HELD:,} of them, the RAM cache "
                  f"holds at least {subject.least_ram / MIB:.0f} MiB, and another thread replaces "
                  f"files of {SIZE:,} bytes flat out ({writer['per_second']:,.0f} a second), for "
                  f"at least {LEADS[0]} to {LEADS[-1]} s before each kill or restart."),
        table(["", "Idle, median", "Idle, worst", "Under load, median", "Under load, worst"],
              [[event, *cells(idle[event]), *cells(busy[event])] for event in EVENTS])))
