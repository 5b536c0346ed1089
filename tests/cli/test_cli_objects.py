"""put, get, ls, rm and collocate."""

import json
import os
import random
import signal
import subprocess

import pytest

from support import Apache, Nginx, Squid, wait_until
from ucfs_command import ESCAPED, HOSTILE, as_nobody, file_of, listed, start_proxy, ucfs

URL = "http://example.com/a b?c=%2F"


def put(volume, *urls):
    for url in urls:
        ucfs("put", volume.path, url, input="body")


def test_put_and_get(volume, workdir):
    body = random.Random(1).randbytes(3_000_000)
    ucfs("put", volume.path, URL, input=body, text=False)
    assert list(volume.path.iterdir()) == [file_of(volume, URL)]
    assert ucfs("get", volume.path, URL, text=False).stdout == body

    copy = workdir / "copy"
    ucfs("get", volume.path, URL, copy)
    assert "not cached" in ucfs("get", volume.path, "http://miss/", copy, status=3).stderr
    ucfs("get", volume.path, URL, file_of(volume, URL), status=1)
    assert "No space" in ucfs("get", volume.path, URL, "/dev/full", status=1).stderr
    ucfs("put", volume.path, "http://b/", copy, "--pin", "--nomem", "--sync")
    volume.kill()
    volume.mount()
    assert file_of(volume, "http://b/").read_bytes() == file_of(volume, URL).read_bytes() == body
    assert os.getxattr(file_of(volume, "http://b/"), "user.ucfs.pin") == b"1"
    assert os.getxattr(file_of(volume, "http://b/"), "user.ucfs.nomem") == b"1"


def test_long_urls(volume):
    urls = [f"http://example.com/{'/' * 8172}{end}" for end in "ab"]
    for url in urls:
        ucfs("put", volume.path, url, input=url[-1])
    volume.remount()
    assert [ucfs("get", volume.path, url).stdout for url in urls] == ["a", "b"]
    assert listed(volume) == urls

    ucfs("rm", volume.path, urls[0])
    [file] = volume.path.iterdir()
    os.setxattr(file, "user.ucfs.url", b"http://example.com/another")
    ucfs("get", volume.path, urls[1], status=3)


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGKILL])
def test_an_unfinished_put_never_shows(volume, how):
    put(volume, URL)
    with subprocess.Popen(["ucfs", "put", volume.path, URL], stdin=subprocess.PIPE) as writer:
        os.write(writer.stdin.fileno(), b"half of it")
        wait_until(lambda: any(file.stat().st_size == 10 for file in volume.path.iterdir()))
        assert ucfs("get", volume.path, URL).stdout == "body"
        writer.send_signal(how)
        writer.wait()
    assert ucfs("get", volume.path, URL).stdout == "body"
    assert listed(volume) == [URL]
    assert how == signal.SIGKILL or len(os.listdir(volume.path)) == 1


def test_a_failed_put_keeps_the_old_object(make_volume, workdir):
    volume = make_volume("16M").mkfs().mount("mem=4M", "full=enospc")
    put(volume, URL)
    assert "No space" in ucfs("put", volume.path, URL, "/dev/zero", status=1).stderr
    assert "Is a directory" in ucfs("put", volume.path, URL, workdir, status=1).stderr
    assert [file.read_text() for file in volume.path.iterdir()] == ["body"]


def test_filters(volume):
    urls = ["HTTP://A.com:80/x/2", "http://a.com.evil/", "http://a.com/x/1", "http://a.com:8080/",
            "http://a.com@b.com/a.com"]
    put(volume, *urls)
    reads = volume.remount("warm=off").stats()["device_reads"]
    assert listed(volume) == urls and volume.stats()["device_reads"] == reads
    assert listed(volume, "--host", "a.com") == [urls[0], urls[2], urls[3]]
    assert listed(volume, "--host", "a.com:8080") == [urls[3]]
    assert listed(volume, "--prefix", "http://a.com/") == [urls[0], urls[2]]

    dry = ucfs("rm", volume.path, "--prefix", "http://a.com/x", "--dry-run")
    assert sorted(dry.stdout.split()) == [urls[0], urls[2]]
    assert dry.stderr == "would remove 2 objects, 8 B\n" and listed(volume) == urls
    ucfs("rm", volume.path, "--prefix", "http://a.com/x")
    assert "http://miss/" in ucfs("rm", volume.path, "http://miss/", urls[1], status=3).stderr
    assert listed(volume) == urls[3:]


def test_rm_takes_nothing_else_along(volume, workdir):
    put(volume, "http://a/x.header", "http://a/x.data")
    (volume / "swap.state").touch()
    (workdir / "outside").touch()
    os.setxattr(workdir / "outside", "user.ucfs.url", b"secret")
    (volume / "symlink").symlink_to(workdir)
    os.mkfifo(volume / "some-fifo")

    ucfs("rm", volume.path, "http://a/x.header")
    assert "removed 0" in ucfs("rm", volume.path, "--prefix", "s").stderr
    assert listed(volume) == ["http://a/x.data"]


def test_urls_stay_text(volume):
    put(volume, HOSTILE)
    assert listed(volume) == [ESCAPED]
    assert f"  {ESCAPED}  /%1B" in listed(volume, "--long")[0]
    assert json.loads(listed(volume, "--json")[0])["url"] == ESCAPED
    assert ucfs("ls", volume.path, "-0", text=False).stdout == os.fsencode(HOSTILE) + b"\0"
    assert ucfs("rm", "-v", volume.path, HOSTILE).stdout == ESCAPED + "\n"
    assert ESCAPED in ucfs("get", volume.path, HOSTILE, status=3).stderr


def test_permissions(volume, workdir):
    put(volume, "http://a/public", "http://a/secret", "http://a/shared")
    file_of(volume, "http://a/secret").chmod(0o600)
    file_of(volume, "http://a/shared").chmod(0o666)
    volume.path.chmod(0o777)  # so that the kernel alone would let anybody unlink

    def nobody(command, *arguments, status=0):
        return as_nobody(workdir, command, volume.path, *arguments, status=status, input="new")

    assert sorted(nobody("ls").stdout.split()) == ["http://a/public", "http://a/shared"]
    assert not nobody("get", "http://a/secret", status=3).stdout
    nobody("put", "http://a/public", "--pin", status=1)
    nobody("collocate", "http://a/shared", "http://a/public", status=1)
    nobody("collocate", "http://a/secret", "http://a/shared", status=3)
    assert volume.stats()["hints"] == 0
    nobody("collocate", "http://a/public", "http://a/shared")

    error = nobody("rm", "--prefix", "http://a/", status=1).stderr
    assert "cannot remove http://a/public: Permission denied" in error and "secret" not in error
    assert [file.read_text() for file in volume.path.iterdir()] == ["body", "body"]

    ucfs("put", volume.path, "http://a/secret", input="still secret")
    assert file_of(volume, "http://a/secret").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize("kind", [Squid, Apache, Nginx])
def test_a_proxys_own_files(kind, volume, make_proxy):
    proxy = start_proxy(make_proxy, kind, volume)
    port = f":{proxy.port}" if kind is Apache else ""  # it puts its own in every URL
    page, other = f"http://a.test{port}/x/p.html", f"http://a.test{port}/y.png"
    part = f"http://b.test{port}/i.png"
    for count, url in enumerate([page, other, part], 1):
        proxy.check(url)
        wait_until(lambda: len(listed(volume)) == count)
        (volume / f"filler%{count}").write_bytes(bytes(2 << 20))  # its name is no URL's
        volume.sync()
    proxy.stop()
    volume.remount()
    assert listed(volume, "--host", "a.test") == [page, other]

    ucfs("collocate", volume.path, page, part)
    volume.sync()
    assert volume.stats()["hints"] == 1
    clusters = {}
    for entry in map(json.loads, listed(volume, "--json")):
        for path in {entry["path"], entry["path"].replace(".header", ".data")}:
            if entry["url"] != other:
                clusters[path] = set(os.getxattr(volume / path[1:], "user.ucfs.clusters").split())
    assert set.intersection(*clusters.values()), clusters

    proxy.start()
    ucfs("rm", volume.path, part)
    ucfs("rm", volume.path, "--prefix", page.removesuffix("p.html"))
    assert len(list(volume.path.rglob("*.data"))) == (kind is Apache)
    assert [proxy.check(url).hit for url in (page, part, other)] == [False, False, True]


def test_collocate_makes_one_read_of_a_page(volume):
    urls = [f"http://host{n}/part" for n in range(4)]
    for url in urls:
        put(volume, url)
        file_of(volume, f"{url}/filler").write_bytes(bytes(2 << 20))
        volume.sync()

    def reads():
        volume.remount("mem=16M", "warm=off")
        before = volume.stats()["device_reads"]
        assert all(file_of(volume, url).read_text() == "body" for url in urls)
        return volume.stats()["device_reads"] - before

    assert reads() == 4
    ucfs("collocate", volume.path, *urls)
    wait_until(lambda: volume.sync() or volume.stats()["hints_honoured"] >= 3)
    assert reads() == 1


def test_ls_pinned_shows_every_pinned_file_and_reads_no_other(volume):
    put(volume, "http://example.com/unpinned")
    ucfs("put", "--pin", volume.path, URL, input="body")
    (volume / "squid").mkdir()
    for name in "swap.state", "plain", *map(str, range(50)):
        (volume / "squid" / name).write_bytes(bytes(100000))
    os.setxattr(volume / "squid/plain", "user.ucfs.pin", b"1")
    before = volume.remount("warm=off").stats()["device_reads"]

    assert listed(volume, "--pinned") == ["/squid/plain", "/squid/swap.state", URL]
    assert volume.stats()["device_reads"] - before <= 2
    assert listed(volume, "-P", "--host", "example.com") == [URL]
    assert listed(volume, "-P", "--p", "http://other/") == []
    sizes = {(row["url"], row["size"]) for row in map(json.loads, listed(volume, "-P", "--json"))}
    assert sizes == {("", 100000), (URL, 4)}
    assert 400000 < volume.stats()["pinned_bytes"] < 410000
