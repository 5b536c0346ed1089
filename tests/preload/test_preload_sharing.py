"""What one process sees of another's work, with either of them inside or outside the library."""

import os
import threading

import pytest

from calls import (
    EXCLUSIVE, LOG, WAYS_TO_PUT, begin, get, make_hot, numbered, put, put_all, put_as_apache,
    put_as_nginx, wrong_among)
from support.contents import content


@pytest.fixture
def pipes(workdir):
    paths = workdir / "there", workdir / "back"
    for path in paths:
        os.mkfifo(path)
    return paths


def version(number):
    """Every seventh is deleted, and a few are too large to be kept in a client."""
    size = 300_000 if number % 50 == 1 else 1 + number * 977 % 9000
    return None if number % 7 == 6 else content(number, size)


@pytest.mark.parametrize("writer_inside, reader_inside", [
    (True, False), (True, True), (False, True)], ids=["in-out", "in-in", "out-in"])
def test_a_change_is_seen_as_soon_as_it_has_returned(writer_inside, reader_inside, volume, cache,
                                                     make_client, pipes):
    """The reader looks before each change too, and so has the old file or its absence cached."""
    paths = [path for path in numbered(cache, 200) for _ in range(3)]

    def write():
        tell, hear = os.open(pipes[0], os.O_WRONLY), os.open(pipes[1], os.O_RDONLY)
        for number, path in enumerate(paths):
            data = version(number)
            os.read(hear, 1)
            if data:
                WAYS_TO_PUT[number // 3 % 3](path, data)
            elif number % 3:
                os.unlink(path)
            os.write(tell, b".")

    def read():
        hear, tell = os.open(pipes[0], os.O_RDONLY), os.open(pipes[1], os.O_WRONLY)
        wrong = []
        for number, path in enumerate(paths):
            data = version(number)
            for _ in range(number % 5 * 2):
                get(path)
            os.write(tell, b".")
            os.read(hear, 1)
            if number % 2 and os.path.exists(path) != bool(data):
                wrong.append((number, "name"))
            elif number % 2 and data and os.stat(path).st_size != len(data):
                wrong.append((number, "size"))
            elif get(path) != data:
                wrong.append((number, "bytes"))
        return wrong

    writer, reader = make_client(preload=writer_inside), make_client(preload=reader_inside)
    writer.begin(write)
    assert reader(read) == []
    writer.result()
    stats = volume.stats()
    assert stats["client_stores"] >= 100 * writer_inside
    assert stats["client_calls"] >= len(paths)
    if writer_inside and reader_inside:
        assert stats["client_hits"] >= len(paths)


def test_a_listing_shows_what_was_just_stored(volume, cache, client):
    paths = numbered(cache, 60)
    for count, path in enumerate(paths, 1):
        client(WAYS_TO_PUT[count % 3], path, b"data")
        assert sorted(os.listdir(cache)) == [os.path.basename(path) for path in paths[:count]]
    assert volume.stats()["client_stores"] == len(paths)


def test_readers_never_see_a_mixture_of_versions(volume, cache, make_client):
    paths = numbered(cache, 40)

    def replace(way, letter):
        for number in range(800):
            way(paths[number // 20], bytes([letter + number % 100]) * (1000 + 50 * (number % 100)))

    def read(paths, done):
        seen = set()
        while not os.path.exists(done):
            for data in filter(lambda data: data is not None, map(get, paths)):
                seen.add((len(set(data)), len(data) - 50 * (data[0] % 100) if data else 0))
        return seen

    done = volume.directory / "done"
    readers, writers = [make_client(), make_client(preload=False)], [make_client(), make_client()]
    readers[0].begin(read, paths, done)
    readers[1].begin(read, paths[::4], done)
    writers[0].begin(replace, put_as_apache, 0)
    writers[1](replace, put_as_nginx, 100)
    writers[0].result()
    done.touch()
    assert readers[0].result() | readers[1].result() == {(1, 1000)}
    assert sorted(os.listdir(cache)) == [os.path.basename(path) for path in paths]
    assert volume.stats()["client_stores"] > 400


@pytest.mark.parametrize("lock", [os.mkdir, lambda path: put(path, b"", EXCLUSIVE)],
                         ids=["mkdir", "O_EXCL"])
def test_a_race_for_a_lock_has_one_winner(lock, volume, cache, make_client):
    paths = numbered(cache, 300)

    def race():
        won = []
        for path in paths:
            try:
                get(path)  # a failed open must not make the mkdir that follows it a sure thing
            except IsADirectoryError:
                pass
            try:
                lock(path)
                won.append(path)
            except FileExistsError:
                continue
        return won

    racers = [make_client(preload=preload) for preload in (True, True, True, False)]
    for racer in racers:
        racer(get, f"{cache}/absent")
    for racer in racers:
        racer.begin(race)
    assert sorted(path for racer in racers for path in racer.result()) == paths
    assert volume.stats()["clients"] == 3


@pytest.mark.parametrize("lock", [os.mkdir, lambda path: put(path, b"", EXCLUSIVE)],
                         ids=["mkdir", "O_EXCL"])
@pytest.mark.parametrize("inside", [True, False])
def test_a_lock_taken_since_a_failed_stat_is_not_taken_again(inside, lock, volume, cache, client,
                                                             make_client):
    path = f"{cache}/lock"
    assert not client(os.path.exists, path)
    make_client(preload=inside)(lock, path)
    with pytest.raises(FileExistsError):
        client(lock, path)
    assert volume.stats()["client_calls"]


def overwrite(path):
    put(path, b"new", os.O_WRONLY)


CHANGES = {
    "overwrite": (overwrite, b"new and long"),
    "append": (lambda path: put(path, b"er", LOG), b"old and longer"),
    "truncate": (lambda path: os.truncate(path, 3), b"old"),
    "store again": (lambda path: put(path, b"new"), b"new"),
    "replace": (lambda path: put_as_nginx(path, b"new"), b"new"),
    "unlink": (os.unlink, None),
    "rename": (lambda path: os.rename(path, f"{path}.old"), None),
    "rename above": (lambda path: os.rename(os.path.dirname(path),
                                            f"{os.path.dirname(path)}.old"), None),
}


@pytest.mark.parametrize("changer", ["itself", "inside", "outside"])
def test_a_hot_file_is_dropped_when_it_changes(changer, volume, cache, client, make_client):
    other = client if changer == "itself" else make_client(preload=changer == "inside")
    for name, (change, expected) in CHANGES.items():
        path = f"{cache}/{name}/file"
        client(os.mkdir, os.path.dirname(path))
        client(put, path, b"old and long")
        make_hot(client, volume, path)
        other(change, path)
        assert client(get, path) == expected, name


@pytest.mark.parametrize("inside", [True, False])
def test_an_open_file_follows_changes_in_place(inside, volume, cache, client, make_client):
    """nginx keeps files open in one worker while another rewrites their headers."""
    path = f"{cache}/file"
    client(put, path, b"old and long")
    fd = client(os.open, path, os.O_RDONLY)
    assert client(os.pread, fd, 100, 0) == b"old and long"
    assert volume.stats()["client_hits"] == 1
    other = make_client(preload=inside)
    other(overwrite, path)
    assert client(os.pread, fd, 100, 0) == b"new and long"
    other(put_as_nginx, path, b"another file")
    assert client(os.pread, fd, 100, 0) == b"new and long"
    assert client(os.fstat, fd).st_nlink == 0


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize("change", ["removed", "made again", "moved"])
def test_a_known_directory_can_change(change, inside, volume, cache, client, make_client):
    directory = f"{cache}/00"
    first, second = numbered(directory, 2)
    client(os.mkdir, directory)
    client(put, first, b"first")
    other = make_client(preload=inside)
    other(os.unlink, first)
    other(*(os.rename, directory, f"{cache}/01") if change == "moved" else (os.rmdir, directory))
    if change == "made again":
        other(os.mkdir, directory)
        client(put, second, b"second")
        assert get(second) == b"second"
    else:
        with pytest.raises(FileNotFoundError):
            client(put, second, b"second")
    stats = volume.stats()
    assert stats["client_stores"] and not stats["client_stores_lost"]


def test_a_name_taken_since_it_was_probed_ends_up_with_the_later_bytes(volume, cache, client):
    first, second = numbered(cache, 2)
    client(put, first, b"first")
    put(second, b"outside, and longer")
    assert get(second)
    client(put, second, b"inside")
    assert get(second) == b"inside"
    assert volume.stats()["client_stores"]


def test_threads_see_each_others_unfinished_files(volume, cache, client):
    """As when Squid serves a second client from a file that it is still writing."""

    def follow(path):
        fd, seen = begin(path, b"one"), []
        for more in b" two", b" three":
            thread = threading.Thread(target=lambda: seen.append(get(path)))
            thread.start()
            thread.join()
            os.write(fd, more)
        os.close(fd)
        return seen

    assert client(follow, f"{cache}/file") == [b"one", b"one two"]
    assert get(f"{cache}/file") == b"one two three"
    assert volume.stats()["client_calls"]


def test_a_client_is_not_waited_for_when_it_is_stopped(volume, cache, client, make_client):
    """It is stopped with stores not yet seen by the daemon, a hot file, an open one and a draft."""
    hot, held, draft, *stored = numbered(cache, 20)
    client(put_all, [hot, held], 5000)
    make_hot(client, volume, hot)
    client(os.open, held, os.O_RDONLY)
    fd = client(begin, draft, b"draft")
    client(put_all, stored, 5000)
    client.pause()

    for other in make_client(), make_client(preload=False):
        assert other(wrong_among, stored + [held], 5000) == []
        assert other(get, draft) is None
        other(put_as_nginx, hot, b"new")
    os.unlink(held)
    volume.sync()

    client.resume()
    assert client(get, hot) == b"new" and client(get, held) is None
    client(os.close, fd)
    assert get(draft) == b"draft"


def test_a_rename_moves_what_another_has_just_put_there(volume, cache, client, make_client):
    other = make_client()
    for number in range(20):
        old, new = f"{cache}/old{number}", f"{cache}/new{number}"
        client(put, old, b"first")
        other(put_as_apache, old, b"second")
        client(os.rename, old, new)
        assert (client(get, old), client(get, new)) == (None, b"second")
    assert volume.stats()["client_stores"] == 40
