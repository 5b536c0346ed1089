"""What calls cost in round trips, what happens past each limit, and what is left alone."""

import ctypes
import os
import resource
import signal
import threading
import time
from pathlib import Path

import pytest

from calls import (
    CACHED_DIRECTORIES, CALLS_AT_ONCE, EXCLUSIVE, LOG, OPEN_FILES, RESERVED_INODES, RING,
    SMALL_FILE, WAYS_TO_PUT, begin, data_of, get, libc, make_hot, mkstemp, nginx_temporary,
    numbered, open_index, put, put_all, put_as_apache, read_all, wrong_among)
from support import preloaded, run, wait_until
from support.contents import process_figure


@pytest.mark.parametrize("way", WAYS_TO_PUT)
def test_round_trips(way, volume, cache, client):
    """Once in a million, a name has the hash of one that the kernel holds, and falls back."""

    def cost(action):
        with volume.counting() as rise:
            client(lambda: [action(path) and None for path in paths])
        assert rise["fallbacks"] <= 3
        return round(rise["client_round_trips"] / len(paths), 1)

    paths = numbered(cache, 200)
    requests = process_figure(volume.pid, "io", "syscr")
    assert cost(lambda path: way(path, data_of(path, 3000))) == 0
    assert process_figure(volume.pid, "io", "syscr") - requests < len(paths)
    assert volume.stats()["client_stores"] >= len(paths) - 1
    assert cost(get) == 1
    assert volume.stats()["client_hits"] >= len(paths) - 1
    assert cost(os.stat) <= 1 and cost(os.lstat) <= 1
    assert cost(lambda path: get(f"{path}.absent")) <= 1
    assert cost(lambda path: put(f"{path}.other", b"data")) <= 1.1
    assert cost(lambda path: libc("remove", os.fsencode(f"{path}.other"))) <= 1
    assert cost(lambda path: os.mkdir(f"{path}.directory")) <= 1
    assert client(wrong_among, paths, 3000) == []
    assert cost(os.unlink) <= 1
    assert len(os.listdir(cache)) == len(paths)


def test_appending_to_squids_index_takes_no_round_trip(volume, cache, client):
    fd = client(open_index, cache)
    requests = process_figure(volume.pid, "io", "syscr")
    with volume.counting() as rise:
        client(lambda: [os.write(fd, data_of(str(number), 72)) for number in range(500)])
    assert rise["client_calls"] >= 500 and rise["client_round_trips"] < 10
    assert process_figure(volume.pid, "io", "syscr") - requests < 250
    client(os.close, fd)
    assert get(f"{cache}/swap.state") == b"".join(data_of(str(n), 72) for n in range(500))


def test_relative_paths_follow_the_working_directory(volume, cache, client, workdir):
    client(os.chdir, cache)
    client(put, "one", b"1")
    client(os.mkdir, "below")
    client(put, "./below//two", b"2")
    client(lambda: os.fchdir(os.open("below", os.O_RDONLY)))
    client(put, "three", b"3")
    assert volume.stats()["client_stores"] >= 2
    os.rename(f"{cache}/below", f"{cache}/moved")
    os.mkdir(f"{cache}/below")
    client(put, "four", b"4")
    client(os.chdir, workdir)
    client(put, "five", b"5")
    assert sorted(os.listdir(f"{cache}/moved")) == ["four", "three", "two"]
    assert get(f"{cache}/one") == b"1" and get(workdir / "five") == b"5"


def test_each_fallback_is_counted_by_its_reason(volume, cache, client):
    small, large, held = numbered(cache, 3)
    client(put_all, [small, held], SMALL_FILE)
    client(put_all, [large], SMALL_FILE + 1)
    os.stat(held)
    for counter, action in {
        "client_hits": lambda: not wrong_among([small], SMALL_FILE),
        "fallbacks_large": lambda: not wrong_among([large], SMALL_FILE + 1),
        "fallbacks_held": lambda: not wrong_among([held], SMALL_FILE),
        "fallbacks_path": lambda: get(f"{cache}/../absent") is None,
        "fallbacks_flags": lambda: begin(f"{cache}/lock", b"", EXCLUSIVE),
        "fallbacks_call": lambda: os.dup(begin(f"{cache}/draft", b"")),
    }.items():
        with volume.counting() as rise:
            assert client(action), counter
        assert rise[counter] == 1 and rise["fallbacks"] <= 1, counter


def test_more_open_files_than_the_library_takes(volume, cache, client):
    paths = numbered(cache, OPEN_FILES + 50)

    def write():
        for fd in [begin(path, data_of(path, 100)) for path in paths]:
            os.close(fd)

    def read():
        return [read_all(fd) for fd in [os.open(path, os.O_RDONLY) for path in paths]]

    client(resource.setrlimit, resource.RLIMIT_NOFILE, (4096, 4096))
    with volume.counting() as writing:
        client(write)
    assert writing["client_stores"] > OPEN_FILES // 2 and writing["fallbacks_limit"] >= 50
    assert client(read) == [data_of(path, 100) for path in paths]
    assert volume.stats()["client_hits"] > OPEN_FILES // 2


def test_running_out_of_descriptors(volume, cache, client):
    def exhaust():
        resource.setrlimit(resource.RLIMIT_NOFILE, (32, 32))
        opened = {}
        try:
            for path in numbered(cache, 40):
                opened[path] = begin(path, data_of(path, 100))
        except OSError as error:
            for fd in opened.values():
                os.close(fd)
            return list(opened), error.strerror

    client(get, f"{cache}/absent")
    paths, error = client(exhaust)
    assert error == "Too many open files" and len(paths) > 20
    assert wrong_among(paths, 100) == [] and len(os.listdir(cache)) == len(paths)
    assert volume.stats()["client_stores"] == len(paths)


def test_a_full_ring_makes_the_client_wait(volume, cache, client):
    first, *paths = numbered(cache, 1 + 4 * RING // 100_000)
    client(put_all, [first], 100)
    os.kill(volume.pid, signal.SIGSTOP)
    try:
        client.begin(put_all, paths, 100_000)
        assert not client.is_done(0.2)
    finally:
        os.kill(volume.pid, signal.SIGCONT)
    client.result()
    assert wrong_among(paths, 100_000) == []
    assert volume.stats()["client_stores"] == len(paths) + 1


def test_more_threads_than_calls_in_progress(volume, cache, client):
    """The daemon is stopped until each thread is in its first call."""
    paths = numbered(cache, CALLS_AT_ONCE + 30)
    client(put_all, paths, 20_000)

    def crowd():
        results = []

        def work(path):
            ready.wait()
            results.extend(wrong_among([path], 20_000))
            own = [f"{path}.{number}" for number in range(5)]
            put_all(own, 20_000, put_as_apache)
            results.extend(wrong_among(own, 20_000) or ["done"])

        ready = threading.Barrier(len(paths))
        threads = [threading.Thread(target=work, args=[path]) for path in paths]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
        return results

    os.kill(volume.pid, signal.SIGSTOP)
    try:
        client.begin(crowd)
        wait_until(lambda: process_figure(client.process.pid, "status", "Threads") > len(paths))
        assert not client.is_done(0.2)
    finally:
        os.kill(volume.pid, signal.SIGCONT)
    assert client.result() == ["done"] * len(paths)
    assert volume.stats()["client_hits"] >= CALLS_AT_ONCE


def test_more_drafts_than_reserved_inode_numbers(volume, cache, make_client):
    def draft():
        return {name: os.fstat(fd).st_ino
                for fd, name in [mkstemp(cache) for _ in range(3 * RESERVED_INODES)]}

    clients = [make_client(), make_client()]
    promised = clients[0](draft) | clients[1](draft)
    assert len(os.listdir(cache)) < len(promised)
    put_all(numbered(cache, 50), 1)
    for client in clients:
        client.exit()
    assert {path: os.stat(path).st_ino for path in promised} == promised
    assert len({entry.inode() for entry in os.scandir(cache)}) == len(promised) + 50
    assert volume.stats()["client_calls"] >= len(promised)


@pytest.mark.unsanitized
def test_more_directories_than_the_client_remembers(volume, cache, client):
    directories = numbered(cache, CACHED_DIRECTORIES + 500)
    first, second = ([f"{directory}/{name}{directory[-4:]}" for directory in directories]
                     for name in "ab")
    client(lambda: [os.mkdir(directory) for directory in directories])
    client(put_all, first, 10)
    client(put_all, second, 10)
    assert client(wrong_among, first, 10) == wrong_among(second[::20], 10) == []
    assert volume.stats()["client_stores"] > 1.99 * len(directories)


@pytest.mark.unsanitized
def test_more_hot_files_than_the_client_keeps(make_volume, make_client):
    volume = make_volume("256M").mkfs().mount("mem=128M")
    client = make_client()
    paths = numbered(volume.path, 3000)
    client(put_all, paths, 8000)
    before = process_figure(client.process.pid, "status", "RssAnon")
    client(lambda: [get(path) and None for path in paths for _ in range(3)])
    assert process_figure(client.process.pid, "status", "RssAnon") - before < 14 << 10
    make_hot(client, volume, paths[-1])
    client(lambda: [os.unlink(path) for path in paths[::2]])
    assert client(wrong_among, paths, 8000) == paths[::2]


@pytest.mark.unsanitized
def test_idle_clients_wake_nobody(volume, cache, client):
    def activity():
        tasks = [task for pid in (volume.pid, client.process.pid)
                 for task in Path(f"/proc/{pid}/task").glob("*/status")]
        return [line for task in tasks for line in task.read_text().splitlines()
                if "ctxt_switches" in line or line.startswith("State")]

    def sleeps_for_a_second():
        before = activity()
        time.sleep(1.2)
        return activity() == before and not any("running" in line for line in before)

    hot, draft, last = numbered(cache, 3)
    client(put, hot, b"hot")
    make_hot(client, volume, hot)
    client(begin, draft, b"draft")
    client(put, last, b"last")
    wait_until(sleeps_for_a_second, "every thread to stay asleep")


def test_other_paths_are_left_alone(volume, client):
    """The directory's name starts with the mount point's."""
    beside = f"{volume.path}2"
    client(get, volume / "absent")
    with volume.counting() as rise:
        client(os.mkdir, beside)
        for way, path in zip(WAYS_TO_PUT, numbered(beside, 3)):
            client(way, path, b"data")
            assert get(path) == client(get, path) == b"data"
        fd = client(begin, f"{beside}/open", b"at once")
    assert rise["client_calls"] == rise["fallbacks"] == 0
    assert get(f"/proc/{client.process.pid}/fd/{fd}") == b"at once"

    client(put, f"{volume.path}/../out", b"out")
    os.symlink(beside, volume / "link")
    client(put, volume / "link/through", b"through")
    client(os.rename, f"{beside}/through", f"{beside}/moved")
    assert get(volume.directory / "out") == b"out" and get(f"{beside}/moved") == b"through"
    client(put, volume / "file", b"data")
    with pytest.raises(OSError, match="cross-device"):
        client(os.rename, volume / "file", f"{beside}/file")
    assert get(volume / "file") == b"data"


def test_without_a_mount_it_does_nothing(workdir):
    result = run(*preloaded("sh", "-c", "echo text > a; mv a b; cat b /proc/$$/maps; exit 7"),
                 cwd=workdir, check=False)
    assert (result.returncode, result.stderr) == (7, "")
    assert result.stdout.startswith("text\n") and "libucfs-preload" in result.stdout


def test_two_volumes_at_once(volume, make_volume, make_client):
    volumes = volume, make_volume("8M").mkfs().mount()
    client = make_client()
    for number, each in enumerate(volumes):
        client(put, each / "file", bytes([number]))
    for number, each in enumerate(volumes):
        make_hot(client, each, each / "file")
        assert client(get, each / "file") == bytes([number])
    with pytest.raises(OSError, match="cross-device"):
        client(os.rename, volumes[0] / "file", volumes[1] / "file")


def test_apaches_body_comes_with_its_header(volume, cache, client):
    client(put_all, [f"{cache}/a.header", f"{cache}/b.header"], 400)
    client(put_all, [f"{cache}/a.data"], 9000)
    client(put_all, [f"{cache}/b.data"], SMALL_FILE)
    for name, size, round_trips in ("a", 9000, 1), ("b", SMALL_FILE, 2):
        with volume.counting() as rise:
            assert client(get, f"{cache}/{name}.header") == data_of(f"{name}.header", 400)
            assert client(get, f"{cache}/{name}.data") == data_of(f"{name}.data", size)
        assert rise["client_hits"] == 2 and rise["client_round_trips"] == round_trips


def test_an_index_that_is_made_by_its_open_is_appended_to_without_the_mount(volume, cache, client):
    fd = client(os.open, f"{cache}/swap.state", LOG)
    with volume.counting() as rise:
        client(lambda: [os.write(fd, bytes(8)) for _ in range(5000)])  # more than a ring takes
    assert rise["client_calls"] >= 5000 and rise["clients_refused"] == 0
    assert get(f"{cache}/swap.state") == bytes(40_000)


def test_large_files_that_stay_open_after_their_rename_hold_no_buffers(cache, client):
    """As nginx keeps the slices of a download."""
    size, paths = 2 * SMALL_FILE - 100, numbered(cache, 40)

    def store(path):
        fd = begin(nginx_temporary(path), data_of(path, size), EXCLUSIVE)
        os.rename(nginx_temporary(path), path)
        return fd

    def allocated():
        class Info(ctypes.Structure):
            _fields_ = [("figures", ctypes.c_size_t * 10)]

        mallinfo = ctypes.CDLL(None).mallinfo2
        mallinfo.restype = Info
        return mallinfo().figures[4] + mallinfo().figures[7]  # mapped, and in the heap

    before = client(allocated)
    fds = [client(store, path) for path in paths]
    assert client(allocated) - before < len(paths) * SMALL_FILE // 4
    assert client(os.pread, fds[0], size, 0) == data_of(paths[0], size)
