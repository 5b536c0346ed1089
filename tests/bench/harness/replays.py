"""One run of ucfs-bench on fresh disks, under a memory limit."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from .bench import MIB, UCFS_RUN, Bench, Figures, assert_preloaded, figures_from, note
from .disks import SEEK_MS, STATE_DISK_MIB, Disk, Traffic, blank_volume, traffic_of
from .memory import MemoryLimit


@dataclass(frozen=True)
class Setting:
    """What the systems in one table have in common. Sizes are in MiB."""

    requests: int = 60_000
    cache: int = 80
    disk: int = 320
    memory: int = 96
    mem: int = 16  # UCFS's option
    seek_ms: int | None = SEEK_MS
    threads: int = 1
    mean_kib: int = 6

    def describe(self) -> str:
        disk = "the machine's own disk" if self.seek_ms is None else "the seek-limited disk"
        clients = "one client" if self.threads == 1 else f"{self.threads} clients"
        if self.cache > self.disk:
            space = (f"The volume has {self.disk:,} MiB of {disk}. The client's size limit is set "
                     f"above that, at {self.cache:,} MiB, so that UCFS does the evicting.")
        else:
            space = f"The cache holds up to {self.cache:,} MiB, on {self.disk:,} MiB of {disk}."
        return (f"{self.requests:,} requests from {clients}, with a mean object of "
                f"{self.mean_kib} KiB. {space} Memory is {self.memory} MiB, of which UCFS has "
                f"`mem={self.mem}M`")


@dataclass(frozen=True)
class System:
    """`base` is "ext4" or "xfs" under `backend`, "mount" (Squid's layout on UCFS) or "library"."""

    name: str
    base: str
    backend: str = "squid"
    arguments: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    disks: int = 1
    preload: bool = False


@dataclass(frozen=True)
class Replay:
    figures: Figures
    traffic: Traffic

    @property
    def rate(self) -> float:
        return self.figures["requests_per_second"]

    def traffic_cells(self) -> list[str]:
        moved = (self.traffic.bytes_read + self.traffic.bytes_written) / MIB
        return [f"{self.traffic.reads:,}", f"{self.traffic.writes:,}", f"{moved:,.0f}"]


TRAFFIC_HEADINGS = ["Reads", "Writes", "MiB moved"]


def set_up(stack: ExitStack, work: Path, setting: Setting, system: System, disks: list[Disk],
           limit: MemoryLimit) -> list[object]:
    """Returns the arguments that point ucfs-bench at the system. The last disk is for LMDB."""
    if system.base in ("ext4", "xfs"):
        disks[0].mount(stack, system.base, work / "mnt")
        return ["--dir", work / "mnt", "--backend", system.backend]
    disks[-1].mount(stack, "ext4", work / "state")
    if system.base == "library":
        devices = [f"--format={disk.path}" for disk in disks[:-1]]
        options = ",".join([f"mem={setting.mem}M", *system.options])
        return ["--dir", work / "state", "--backend", "libucfs", "--options", options, *devices]
    volume = blank_volume(stack, work, disks[:-1]).mkfs()
    with limit.applied():
        volume.mount(f"mem={setting.mem}M", *system.options)
    return ["--dir", volume.path, "--backend", "squid", "--watch", volume.state]


def replay(bench: Bench, setting: Setting, system: System) -> Replay:
    with bench.workspace() as (work, stack):
        sizes = [setting.disk] * system.disks
        if system.base in ("mount", "library"):
            sizes.append(STATE_DISK_MIB)
        disks = [Disk(stack, work / f"disk{index}", mib, seek_ms=setting.seek_ms,
                      memory_mib=setting.memory) for index, mib in enumerate(sizes)]
        limit = stack.enter_context(MemoryLimit(setting.memory))
        with ExitStack() as mounts:
            target = set_up(mounts, work, setting, system, disks, limit)
            figures = figures_from(
                *(UCFS_RUN if system.preload else ()),
                "ucfs-bench", "--json", "--quiet", "--keep", *target, *system.arguments,
                "--requests", bench.scaled(setting.requests), "--capacity", f"{setting.cache}M",
                "--threads", setting.threads, "--mean-size", f"{setting.mean_kib}K",
                "--max-object", "2M", preexec_fn=limit.join)["runs"][0]
            before = traffic_of(disks)
            if system.preload:
                assert_preloaded(work / "mnt")
        # Whatever a system puts off until it is unmounted counts too.
        late = traffic_of(disks).since(before)
    traffic = Traffic(*(figures[f"device_{name}"] + n for name, n in late._asdict().items()))
    assert setting.cache > setting.disk or not figures["vanished"], \
        f"{system.name} lost {figures['vanished']} objects"
    note(f"{system.name}: {figures['requests_per_second']:,.0f} requests/s, {traffic.ios:,} I/Os")
    return Replay(figures, traffic)
