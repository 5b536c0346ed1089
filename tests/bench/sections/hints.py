"""What hints save real proxies when URLs say nothing of their page."""

import shutil
import subprocess
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Iterator

from harness.bench import MIB, PATIENCE, Bench, Figures, note
from harness.clients import Clients
from harness.page import Result, blocks, paragraph, table, times
from harness.proxies import BusyApache, BusyNginx, BusySquid
from harness.storage import Storage
from support import Proxy, free_port, require, wait_until

MEMORY_MIB, DISK_MIB, LIMIT_MIB = 128, 2048, 1000
MOUNT_MEM, HINTER_MIB = "mem=16M", 16
CLIENTS = 16
FILL, WARM, TIMED = 120_000, 10_000, 20_000  # requests

NGINX_FORMAT = ('$host:80 $remote_addr - $remote_user [$time_local] "$request" $status '
                '$body_bytes_sent "$http_referer" "$http_user_agent"')


@dataclass(frozen=True)
class Subject:
    name: str
    kind: type[Proxy]
    logging: str = ""  # lines that log to LOG; without them, the proxy stores the Referer itself

    def row_name(self, hinted: bool) -> str:
        if self.logging:
            return f"{self.name}, `ucfs hints`" if hinted else self.name
        return f"{self.name}, {'with' if hinted else 'no'} Referer"


SUBJECTS = [
    Subject("Squid", BusySquid, "access_log stdio:LOG combined"),
    Subject("nginx", BusyNginx,
            f"log_format with_host '{NGINX_FORMAT}';\n"
            "access_log LOG with_host;"),
    Subject("Apache", BusyApache),
]


@contextmanager
def following(storage: Storage, log: Path, user: str) -> Iterator[None]:
    """Runs a copy of `ucfs`, since the proxy's user may be unable to reach the build."""
    program = shutil.copy(shutil.which("ucfs") or "ucfs", storage.work)
    messages = storage.work / "hints.log"
    with storage.limit.applied(), open(messages, "w") as output:
        process = subprocess.Popen(
            [program, "hints", storage.path, "--follow", log, f"--memory={HINTER_MIB}"],
            user=user, group=user, extra_groups=[], stderr=output, process_group=0)
    try:
        wait_until(lambda: "following" in messages.read_text() or process.poll() is not None,
                   "ucfs hints to start")
        assert process.poll() is None, f"ucfs hints has exited:\n{messages.read_text()}"
        yield
    finally:
        process.terminate()
        process.wait(PATIENCE)
    assert process.returncode == 0, f"ucfs hints failed:\n{messages.read_text()}"
    summary = "; ".join(messages.read_text().splitlines()[1:])
    note(f"ucfs hints: {summary}")


def measure_row(bench: Bench, subject: Subject, hinted: bool) -> Figures:
    fill, warm, timed = map(bench.scaled, (FILL, WARM, TIMED))
    manners = ["scattered"] if hinted or subject.logging else ["scattered", "no-referer"]
    with ExitStack() as stack:
        storage = Storage(stack, bench, "mount", DISK_MIB, MEMORY_MIB, MOUNT_MEM)
        log = storage.work / "proxy/referers.log"
        proxy = storage.stack.enter_context(subject.kind(
            log.parent, storage.path / "cache", free_port(), size_mb=LIMIT_MIB,
            extra=subject.logging.replace("LOG", str(log))))
        clients = Clients(storage.stack, proxy, fill + warm + timed, CLIENTS, *manners)
        with storage.limit.applied():
            proxy.start()
        if hinted and subject.logging:
            storage.stack.enter_context(following(storage, log, proxy.user))
        filled = clients.play(fill, which="new")
        clients.play(warm)
        storage.settle()
        figures, traffic = storage.timed(lambda: clients.play(timed))
        stats = storage.volume.stats()
    assert stats["hints"] or not (hinted and subject.logging), "ucfs hints gave no hint"
    note(f"{subject.row_name(hinted)}: filled in {filled['seconds']:.1f} s; then "
         f"{traffic.reads:,} reads in {figures['seconds']:.1f} s")
    return figures | {"filled": filled, "traffic": traffic, "stats": stats,
                      "wrong": clients.wrong_replies}


def cells(name: str, row: Figures, unhinted: Figures) -> list[str]:
    traffic, replies, usual_reads = row["traffic"], row["replies"], unhinted["traffic"].reads
    against = times(traffic.reads / usual_reads) if usual_reads and row is not unhinted else ""
    return [name, f"{traffic.reads:,}", against, f"{traffic.bytes_read / MIB:,.0f}",
            f"{traffic.writes:,}", f"{replies / row['seconds']:,.0f}",
            f"{1 - row['fetches'] / replies:.0%}", f"{row['stats']['hints']:,}",
            f"{row['stats']['hints_honoured']:,}"]


def measure(bench: Bench) -> Result:
    """Squid, nginx and Apache on scattered pages, with and without hints"""
    subjects = [subject for subject in SUBJECTS if bench.wants(subject.name)]
    require(*(subject.kind.program for subject in subjects))
    rows = {(subject, hinted): measure_row(bench, subject, hinted)
            for subject in subjects for hinted in (False, True)}
    filled = rows[subjects[0], False]["filled"]
    wrong = sum(row["wrong"] for row in rows.values())
    return Result(blocks(
        paragraph(f"Each proxy has {MEMORY_MIB} MiB of memory (the mount has `{MOUNT_MEM}` of it), "
                  f"and is filled with {filled['replies']:,} objects, {filled['bytes'] / MIB:.0f} "
                  f"MiB in all, on the machine's own disk. After {WARM:,} more requests, "
                  f"{TIMED:,} are timed, from {CLIENTS} clients."),
        table(["Proxy", "Reads", "Against none", "MiB read", "Writes", "Requests/s", "Hits",
               "Hints", "Honoured"],
              [cells(subject.row_name(hinted), row, rows[subject, False])
               for (subject, hinted), row in rows.items()]),
        f"Wrong replies, filling included: {wrong or 'none'}."))
