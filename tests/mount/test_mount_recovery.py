"""Signals, kills and damage, as they look through the mount."""

import ctypes
import errno
import itertools
import mmap
import os
import re
import select
import shutil
import signal
import struct
import threading
from contextlib import suppress
from pathlib import Path

import pytest

from support import is_mounted, require, run, wait_until
from support.contents import content, descriptor, fails_with, is_intact, store


@pytest.mark.threads
@pytest.mark.parametrize("stop", ["SIGTERM", "SIGINT"])
def test_a_signal_commits_and_unmounts_even_when_busy(stop, any_volume):
    store(any_volume / "closed", 10)  # from now on close() needs no daemon
    with descriptor(any_volume / "open", os.O_WRONLY | os.O_CREAT) as fd:
        os.write(fd, content("open", 70000))
        os.kill(any_volume.pid, signal.Signals[stop])
        any_volume.wait()
        assert not is_mounted(any_volume.path)
    assert is_intact(any_volume.mount() / "open", 70000)


def test_a_signal_after_a_lazy_unmount_spares_the_next_mount(volume, make_volume):
    other = make_volume("8M").mkfs()
    other.path = volume.path
    with descriptor(volume.path, os.O_RDONLY):
        run("umount", "-il", volume.path)
        store(other.mount() / "file", 10)
        os.kill(volume.pid, signal.SIGTERM)
        volume.wait()
    assert is_intact(other / "file", 10)


@pytest.mark.parametrize("busy", [False, True])
def test_mounting_over_a_dead_mount(busy, any_volume, cleanup):
    store(any_volume / "file", 5000)
    any_volume.sync()
    if busy:
        cleanup.enter_context(descriptor(any_volume / "file", os.O_RDONLY | os.O_PATH))
    for _ in range(2):
        any_volume.kill()
        assert is_intact(any_volume.mount() / "file", 5000)
    any_volume.umount()
    assert not is_mounted(any_volume.path)


def copy_descriptors(pid, target, cleanup):
    """Copies of those descriptors of a process whose link in /proc starts with `target`."""
    pidfd_getfd = 438
    process = os.pidfd_open(pid)
    cleanup.callback(os.close, process)
    copies = []
    for link in Path(f"/proc/{pid}/fd").iterdir():
        with suppress(FileNotFoundError):
            if os.readlink(link).startswith(target):
                copies.append(ctypes.CDLL(None).syscall(pidfd_getfd, process, int(link.name), 0))
                cleanup.callback(os.close, copies[-1])
    assert copies
    return copies


@pytest.mark.parametrize("end", ["keeper is killed", "keeper gives up"])
def test_no_connection_outlives_the_last_daemon(end, volume, cleanup):
    """A copy of the daemon's descriptor stands in for a thread of it that cannot be killed."""
    require("root")
    connection = select.poll()
    connection.register(copy_descriptors(volume.pid, "/dev/fuse", cleanup)[0], select.POLLERR)
    assert not connection.poll(0)

    if end == "keeper is killed":
        volume.kill()
    else:
        volume.state.rename(volume.directory / "moved")
        volume.state.touch()
        os.kill(volume.pid, signal.SIGKILL)
        status, volume.daemon = volume.daemon.wait(60), None
        assert status == 32
    assert connection.poll(60_000)


def test_a_failed_mount_leaves_the_dead_one(volume):
    volume.kill()
    assert run("mount.ucfs", "/no/such/disk", f"{volume.path}/", check=False).returncode == 32
    with fails_with(errno.ENOTCONN):
        os.listdir(volume.path)


@pytest.mark.parametrize("how", ["fsync", "O_SYNC", "O_DSYNC", "sync option"])
def test_a_synchronous_write_survives_a_kill(how, make_volume):
    volume = make_volume("8M").mkfs().mount("sync" if how == "sync option" else "async")
    flag = {"O_SYNC": os.O_SYNC, "O_DSYNC": os.O_DSYNC}.get(how, 0)
    with descriptor(volume / "file", os.O_WRONLY | os.O_CREAT | flag) as fd:
        os.write(fd, content("file", 5000))
        if how == "fsync":
            os.fsync(fd)
    volume.kill()
    assert is_intact(volume.mount() / "file", 5000)


def write_asynchronously(fd, buffer):
    """With io_submit(2), for which neither Python nor the C library has a function."""
    calls = {"x86_64": (206, 209, 208, 207), "aarch64": (0, 2, 4, 1)}.get(os.uname().machine)
    setup, submit, get_events, destroy = calls or pytest.skip("unknown system call numbers")
    syscall = ctypes.CDLL(None).syscall
    context, event = ctypes.c_ulong(), (ctypes.c_int64 * 4)()
    address = ctypes.addressof(ctypes.c_char.from_buffer(buffer))
    request = struct.pack("=16xHxxIQQ24x", 1, fd, address, len(buffer))  # IOCB_CMD_PWRITE
    one = ctypes.c_long(1)
    assert syscall(setup, one, ctypes.byref(context)) == 0
    assert syscall(submit, context, one, ctypes.byref(ctypes.c_char_p(request))) == 1
    assert syscall(get_events, context, one, one, event, None) == 1
    assert syscall(destroy, context) == 0
    assert event[2] == len(buffer)


def test_a_direct_synchronous_overwrite_by_aio_survives_a_kill(make_volume):
    volume = make_volume("8M").mkfs().mount()
    (volume / "file").write_bytes(bytes(8192))
    volume.sync()
    with descriptor(volume / "file", os.O_WRONLY | os.O_DIRECT | os.O_DSYNC) as fd:
        buffer = mmap.mmap(-1, 8192)
        buffer.write(content("file", 8192))
        write_asynchronously(fd, buffer)
    volume.kill()
    assert is_intact(volume.mount() / "file", 8192)


def test_a_rebuild_shows_progress(volume):
    for number in range(500):
        store(volume / str(number), 100)
    volume.umount()
    assert "%" not in volume.log()
    shutil.rmtree(volume.state)
    assert len(os.listdir(volume.mount().path)) == 500
    shown = [int(figure) for figure in re.findall(r"rebuilding.*: (\d+)%", volume.log())]
    assert shown == sorted(set(shown)) and shown[-1] == 100


def read_by_mapping(path):
    """Through a system call, which gives EFAULT where touching the page would give SIGBUS."""
    with open(path, "rb") as file, open(path.parent / "copy", "wb", buffering=0) as copy:
        with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
            done = 0
            while done < len(mapped):
                with memoryview(mapped)[done:] as rest:
                    done += copy.write(rest)


def read_past_the_end(path):
    with descriptor(path, os.O_RDONLY) as fd:
        while os.read(fd, 1 << 20):
            continue


def read_directly(path):
    with descriptor(path, os.O_RDONLY | os.O_DIRECT) as fd, mmap.mmap(-1, 1 << 16) as buffer:
        while os.readv(fd, [buffer]):
            continue


def damage(volume, marker):
    """Flips a bit in each copy of these bytes. Which device has them depends on timing."""
    copies = 0
    for path in volume.images:
        with open(path, "r+b") as file, mmap.mmap(file.fileno(), 0) as image:
            for copy in re.finditer(re.escape(marker), image[:]):
                image[copy.start()] ^= 1
                copies += 1
    assert copies, "the bytes to damage are on no device"


@pytest.mark.parametrize("size", [6000, 600000])
def test_a_damaged_file_gives_eio_once_and_is_then_absent(size, make_volume):
    volume = make_volume("32M").mkfs().mount("warm=off", "prefetch=off")
    readers = [read_past_the_end, read_directly, read_by_mapping]
    for name in ["before", *(reader.__name__ for reader in readers), "after"]:
        store(volume / name, size)
    volume.umount()
    for reader in readers:
        damage(volume, content(reader.__name__, size)[-500:-480])
    volume.mount()

    for reader in readers:
        path = volume / reader.__name__
        with fails_with(errno.EFAULT if reader is read_by_mapping else errno.EIO):
            reader(path)
        with fails_with(errno.ENOENT):
            os.open(path, os.O_RDONLY)
        assert path.name not in os.listdir(volume.path)
    assert volume.stats()["objects_lost"] == len(readers)
    assert volume.log() != ""
    assert is_intact(store(volume / "read_directly", 100), 100)
    assert is_intact(volume / "before", size) and is_intact(volume / "after", size)


@pytest.mark.threads
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGTERM"])
def test_a_signal_during_eviction_leaves_nothing_stuck(stop, make_volume):
    """It comes while the daemon waits in the kernel for a directory that a creator holds."""
    volume = make_volume("8M").mkfs()

    def create(directory, prefix):
        with suppress(OSError):
            for number in itertools.count():
                with descriptor(f"{prefix}-{number}", os.O_WRONLY | os.O_CREAT,
                                dir_fd=directory) as fd:
                    os.write(fd, bytes(8000))

    for attempt in range(2):
        with descriptor(volume.mount("mem=1M").path, os.O_RDONLY) as root:
            writers = [threading.Thread(target=create, args=[root, f"{attempt}-{number}"],
                                        daemon=True) for number in range(4)]
            for writer in writers:
                writer.start()
            wait_until(lambda: volume.stats()["evictions"] > (900 if attempt else 50), "evictions")
            if stop == "SIGKILL":
                volume.kill()
            else:
                os.kill(volume.pid, signal.SIGTERM)
                volume.wait()
            wait_until(lambda: not any(writer.is_alive() for writer in writers), "the writers")


def test_a_purged_file_stays_purged_after_a_kill(volume):
    for name in "replaced", "renamed", "kept":
        store(volume / name, 5000)
    volume.remount("mem=16M", "commit=3600")
    store(volume / "temporary", 6000).rename(volume / "replaced")
    (volume / "renamed").rename(volume / "elsewhere")
    (volume / "replaced").unlink()
    (volume / "elsewhere").unlink()
    wait_until(lambda: volume.stats()["delete_flushes"], "the deletes to be flushed")
    volume.kill()
    assert os.listdir(volume.mount().path) == ["kept"]
