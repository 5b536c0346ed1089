"""Clients stay attached when one daemon follows another."""

import itertools
import os
import signal

import pytest

from calls import EXCLUSIVE, LOG, begin, get, mkstemp, nginx_temporary, put, read_all
from support import wait_until
from support.contents import content
from support.killer import Killer, children_of


@pytest.mark.parametrize("how", ["crash", "restart"])
def test_open_files_survive(how, volume, cache, client):
    large = content("large", 900000)
    client(put, f"{cache}/read", b"a copy")
    client(put, f"{cache}/unlinked", b"no name")
    reader, unlinked = (client(os.open, f"{cache}/{name}", os.O_RDONLY)
                        for name in ("read", "unlinked"))
    client(os.unlink, f"{cache}/unlinked")
    small_draft = client(begin, f"{cache}/small", b"one ")
    large_draft = client(begin, f"{cache}/large", large[:600000])
    log = client(begin, f"{cache}/swap.state", b"first ", LOG)

    getattr(volume, how)()
    for fd, rest in (small_draft, b"two"), (large_draft, large[600000:]), (log, b"second"):
        client(lambda: (os.write(fd, rest), os.close(fd)))
    stats = volume.stats()
    assert (stats["clients"], stats["client_stores"], stats["fallbacks_call"]) == (1, 2, 0)
    assert client(read_all, reader) == b"a copy"
    assert client(lambda: read_all(os.dup(unlinked))) == b"no name"
    assert [get(f"{cache}/{name}") for name in ("small", "large", "swap.state")] == [
        b"one two", large, b"first second"]


def test_what_a_client_sent_to_no_daemon_is_stored_after_it_has_gone(volume, cache, client):
    client(put, f"{cache}/00000000", b"first")
    os.kill(volume.keeper_pid, signal.SIGSTOP)
    try:
        client(put, f"{cache}/00000001", b"second")
        os.kill(volume.pid, signal.SIGKILL)
        wait_until(lambda: not children_of(volume.keeper_pid), "the daemon to go")
        client.begin(put, f"{cache}/00000002", b"third")
        has_returned = client.is_done(2)  # unless it was due to be looked at again
        client.kill()
    finally:
        os.kill(volume.keeper_pid, signal.SIGCONT)
    assert get(f"{cache}/00000001") == b"second"
    assert get(f"{cache}/00000002") == b"third" or not has_returned
    wait_until(lambda: volume.stats()["clients"] == 0, "the client to be let go")


def test_the_keeper_lets_go_of_clients_that_have_gone(volume, cache, make_client):
    def kept():
        return len(os.listdir(f"/proc/{volume.keeper_pid}/fd"))

    def visit():
        client = make_client()
        client(put, f"{cache}/file", b"data")
        volume.crash()
        client.exit()
        wait_until(lambda: volume.stats()["clients"] == 0, "the client to be let go")

    visit()
    before = kept()
    for _ in range(3):
        visit()
    wait_until(lambda: kept() <= before, "the descriptors to be closed")
    assert volume.stats()["objects"] == 2


def work_as_proxies(base, first, count):
    """Returns the numbers of the objects that did not read back."""
    os.mkdir(base) if not first else None
    log, wrong = os.open(f"{base}/swap.state", LOG, 0o644), []
    for number in range(first, first + count):
        data, directory = number.to_bytes(4, "big") * (number * 37 % 700), f"{base}/{number:x}"
        os.mkdir(directory, 0o700)
        put(f"{directory}/{number:08X}", data)
        os.write(log, number.to_bytes(4, "big"))
        fd, temporary = mkstemp(base)
        os.write(fd, data), os.close(fd), os.rename(temporary, f"{directory}/apache")
        temporary = nginx_temporary(f"{directory}/nginx")
        fd = begin(temporary, data, EXCLUSIVE, 0o600)
        os.rename(temporary, f"{directory}/nginx"), os.close(fd)
        for name in f"{number:08X}", "apache", "nginx":
            wrong += [number] * (get(f"{directory}/{name}") != data)
            os.unlink(f"{directory}/{name}")
    os.close(log)
    return wrong


@pytest.mark.threads
def test_each_message_and_call_is_carried_out_once(make_volume, make_client):
    volume = make_volume("64M").mkfs().mount("mem=2M")
    clients = {str(volume / name): make_client() for name in "ab"}
    kills, batch = int(os.environ.get("UCFS_PRELOAD_KILLS", 20)), 300
    with Killer(volume, 2, pause=0.02) as killer:
        for first in itertools.count(0, batch):
            for base, client in clients.items():
                client.begin(work_as_proxies, base, first, batch)
            assert [client.result() for client in clients.values()] == [[], []]
            if killer.done["kill"] >= kills or not killer.is_running():
                break

    stats, count = volume.stats(), first + batch
    assert stats["clients"] == 2 and stats["clients_refused"] == 0
    for base, client in clients.items():
        client.exit()
        assert get(f"{base}/swap.state") == b"".join(n.to_bytes(4, "big") for n in range(count))
        assert len(os.listdir(base)) == count + 1
    wait_until(lambda: volume.stats()["objects"] == 2 * (count + 2), "the drafts to go")
    volume.umount()
    volume.fsck()
