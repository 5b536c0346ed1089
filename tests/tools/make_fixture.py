#!/usr/bin/python3
"""
Writes a small volume with every kind of structure in the format, its state directory and a
manifest. Run it as root, once for each new version of the format; never replace an old archive.
"""

import argparse
import json
import os
import shutil
import socket
import sys
import tempfile
from pathlib import Path
from urllib.parse import quote

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from offline import manifest  # noqa: E402
from support import SOURCE, Volume, run, wait_until  # noqa: E402
from support.host import use_build  # noqa: E402


def text(name: str, size: int) -> bytes:
    """Content that compresses well, though no two pieces of it are alike."""
    return b"".join(f"{name} {line:<55}\n".encode() for line in range(size // 50))[:size]


def write(path: Path, size: int) -> Path:
    path.write_bytes(text(path.name, size))
    return path


def make_files(root: Path) -> None:
    root.mkdir()
    for name, size in {"empty": 0, "small": 100, "one piece": 8064, "pieces": 50000,
                       "caf\xe9 \n": 100, "n" * 1024: 100, "cut": 50000, "renamed": 9000,
                       "many pieces": 200000}.items():
        write(root / name, size)
    os.truncate(root / "cut", 10000)
    with open(root / "sparse", "wb") as file:
        file.seek(3 << 20)
        file.write(b"after a hole")
    (root / "link").symlink_to("small")
    os.mkfifo(root / "fifo")
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(root / "socket"))
    os.chown(root / "small", 4000000000, 33)
    os.chmod(root / "small", 0o6755)
    os.utime(root / "small", ns=(-1234567890123, 4102444800123456789))
    os.setxattr(root / "small", "user.note", b"\0\xff binary")
    os.setxattr(root, "user.note", b"on a directory")
    os.setxattr(root / "pieces", "user.ucfs.nomem", b"1")
    os.setxattr(root / "empty", "user.ucfs.url", b"http://example.com/set")


def make_objects(root: Path) -> None:
    part = write(root / quote("http://example.net/shared.css", safe=""), 500)
    for host in "com", "org":
        url = f"http://example.{host}/"
        write(root / quote(url, safe=""), 2000)
        os.setxattr(part, "user.ucfs.collocate", url.encode())
    run("ucfs", "put", root, "http://example.com/?" + "long" * 1000, input="a long URL")
    shutil.copytree(SOURCE / "tests/fixtures/proxies", root / "proxies")
    write(root / "swap.state", 20000)
    (root / "pinned").mkdir()
    os.setxattr(root / "pinned", "user.ucfs.pin", b"1")
    write(root / "pinned/inherits", 10000)


def churn(volume: Volume) -> None:
    """Until the journal has been compacted, and then spans several segments again."""
    (volume / "many").mkdir()
    while not volume.stats()["compactions"]:
        write(volume / "many/short-lived", 10).unlink()
        volume.sync()
    for number in range(120):
        write(volume / f"many/{number:-<200}", 100)


def make_volume(volume: Volume, cluster_kib: int) -> None:
    volume.mkfs("-c", f"{cluster_kib}K", "-L", "fixture").mount("mem=4M", "commit=3600")
    make_files(volume / "files")
    make_objects(volume.path)
    write(volume / "deleted late", 100)
    churn(volume)
    manifest(volume.remount().path)  # reading makes clusters popular

    # After a kill, the snapshot is behind this commit, and the last delete is in none.
    volume.remount()
    (volume / "files/renamed").rename(volume / "pinned/moved")
    write(volume / "files/after the snapshot", 100)
    volume.sync()
    flushes = volume.stats()["delete_flushes"]
    (volume / "deleted late").unlink()
    wait_until(lambda: volume.stats()["delete_flushes"] > flushes)
    (volume.directory / "manifest.json").write_text(
        json.dumps(manifest(volume.path), indent=1, sort_keys=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("archive", type=Path, help="the .tar.xz file to write")
    parser.add_argument("--closed", action="store_true", help="unmount it, instead of a kill")
    parser.add_argument("--cluster-kib", type=int, default=32)
    arguments = parser.parse_args()
    if arguments.archive.exists():
        parser.error(f"{arguments.archive} exists, and is never replaced")

    use_build()
    sizes = [f"{clusters * arguments.cluster_kib}K" for clusters in (64, 96)]
    with tempfile.TemporaryDirectory(dir="/var/tmp") as scratch:
        with Volume(Path(scratch), sizes) as volume:
            make_volume(volume, arguments.cluster_kib)
            if not arguments.closed:
                volume.kill()
        run("tar", "--create", "--xz", "--sparse", "--numeric-owner", "--file",
            arguments.archive.resolve(), "--directory", scratch,
            "manifest.json", "state", "disk0.img", "disk1.img")


if __name__ == "__main__":
    main()
