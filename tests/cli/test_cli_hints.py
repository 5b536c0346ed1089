"""ucfs hints, on written logs and behind real proxies."""

import errno
import fcntl
import os
import re
import shutil
import signal
import subprocess
from pathlib import Path

import pytest

from support import Apache, Nginx, Squid, run, wait_until
from support.contents import descriptor, fails_with
from ucfs_command import as_nobody, file_of, start_proxy, ucfs

PAGE = "http://site.test/"


def squid_line(url, kind="image/png", client="10.0.0.1", time=0, status=200, referer=None):
    headers = f" [Referer: {referer}\\r\\n]" if referer else ""
    return (f"{1700000000 + time}.000 5 {client} TCP_MISS/{status} 900 GET {url} - NONE/- {kind}"
            f"{headers}\n")


def combined_line(url, referer=PAGE, client="10.0.0.1"):
    return f'{client} - - [14/Nov/2023:22:13:20 +0000] "GET {url} HTTP/1.1" 200 9 "{referer}" "-"\n'


def parts(volume, *names):
    """Stores the page and these parts, and returns the parts' URLs."""
    urls = [f"http://cdn.test/{name}.png" for name in names]
    for url in (PAGE, *urls):
        file_of(volume, url).write_text("body")
    return urls


def pairs_of(output):
    """Without ports: Apache puts its own in every URL."""
    return [tuple(line.split("\t")) for line in re.sub(r":\d+/", "/", output).splitlines()]


def replay(volume, *lines):
    return pairs_of(ucfs("hints", volume.path, "-v", "-", input="".join(lines)).stdout)


class Follower:
    def __init__(self, volume, log, *options, wrapper=(), status=0):
        self.status = status
        self.output, self.errors = volume.directory / "pairs", volume.directory / "errors"
        with open(self.output, "w") as output, open(self.errors, "w") as errors:
            self.process = subprocess.Popen(
                [*wrapper, "ucfs", "hints", volume.path, "-vf", log, *options],
                stdout=output, stderr=errors)

    def __enter__(self):
        wait_until(lambda: "following" in self.errors.read_text() or self.process.poll())
        return self

    def __exit__(self, *exception):
        self.process.terminate()
        assert self.process.wait() == self.status, self.errors.read_text()

    def pairs(self):
        return pairs_of(self.output.read_text())

    def expect(self, part, page=PAGE):
        wait_until(lambda: (page, part) in self.pairs(), f"a hint for {part}")


def test_a_part_goes_with_its_clients_current_page(volume):
    a, b, stranger, late, failed = parts(volume, "a~", "b", "stranger", "late", "failed")
    other = "http://other.test/"
    file_of(volume, other).write_text("body")
    assert replay(
        volume,
        squid_line(PAGE, "text/html"),
        squid_line(other, "text/html", client="10.0.0.2"),
        squid_line(a.replace("~", "%7E")),
        squid_line(a),
        squid_line(b, client="10.0.0.2"),
        squid_line(stranger, client="10.0.0.3"),
        squid_line(failed, status=404),
        squid_line(late, time=11),
    ) == [(PAGE, a), (other, b)]
    assert volume.stats()["hints"] == 2


def test_the_referer_comes_first_and_links_are_not_parts(volume):
    a, b = parts(volume, "a", "b")
    links = ["http://site.test/next.html", "http://site.test/about"]
    for link in links:
        file_of(volume, link).write_text("body")
    assert replay(volume, *map(combined_line, links), combined_line(a), combined_line(b, "-")) == [
        (PAGE, a), (links[1], b)]


def test_parts_of_an_uncached_page_go_together(volume):
    a, b, c = parts(volume, "a", "b", "c")
    lines = [combined_line(url, "http://dynamic.test/") for url in (a, b, c)]
    assert replay(volume, *lines) == [(a, b), (a, c)]


def test_a_referer_matches_whatever_its_scheme_and_port(volume):
    a, b, c = parts(volume, "a", "b", "c")
    assert replay(volume, combined_line(a, "https://site.test/"),
                  combined_line(b, "http://SITE.test:8080/"),
                  combined_line(c, "http://site.test2/")) == [(PAGE, a), (PAGE, b)]


def test_a_referer_that_names_only_the_site_means_the_clients_page_there(volume):
    a, stranger, late = parts(volume, "a", "stranger", "late")
    story, own, other = "http://site.test/story", "http://site.test/own", "http://other.test/"
    for url in (story, own, other):
        file_of(volume, url).write_text("body")
    assert replay(
        volume,
        squid_line(story, "text/html"),
        squid_line(other, "text/html"),
        squid_line(a, referer=PAGE),
        squid_line(own, referer=PAGE),  # its own host is told the whole URL
        squid_line(stranger, referer=PAGE, client="10.0.0.2"),
        squid_line(late, referer=PAGE, time=11),
    ) == [(story, a), (PAGE, own), (PAGE, stranger), (PAGE, late)]


def test_a_site_of_uncached_pages_is_waited_for_only_once(volume, workdir):
    a, b, c, d, e, f = parts(volume, *"abcdef")
    log = workdir / "access.log"
    log.touch()
    with Follower(volume, log, "--scan") as follower, open(log, "a", buffering=1) as writer:
        writer.write("".join(combined_line(url, "http://known.test/1") for url in (a, b)))
        follower.expect(b, a)
        writer.write("".join([*(combined_line(url, "http://new.test/1") for url in (c, d)),
                              *(combined_line(url, "http://known.test/2") for url in (e, f))]))
        follower.expect(d, c)
    assert follower.pairs() == [(a, b), (e, f), (c, d)]


def test_a_pair_waits_for_its_files(volume, workdir):
    log, part = workdir / "access.log", "http://cdn.test/late.png"
    log.touch()
    with Follower(volume, log) as follower:
        [early] = parts(volume, "early")
        log.write_text(combined_line(part) + combined_line(early))
        follower.expect(early)
        file_of(volume, part).write_text("body")
        follower.expect(part)


def test_following_a_pipe(volume, workdir):
    [a] = parts(volume, "a")
    os.mkfifo(pipe := workdir / "pipe")
    with open(pipe, "r+b", buffering=0) as writer, Follower(volume, pipe, "--scan") as follower:
        writer.write(combined_line(a).encode())
        follower.expect(a)


def test_a_part_of_every_page_gets_few_hints(volume):
    logo, *pages = parts(volume, "logo", *range(10))
    assert replay(volume, *(combined_line(logo, page) for page in pages)) == [
        (page, logo) for page in pages[:4]]


def test_skipped_lines_are_counted(volume, workdir):
    [a] = parts(volume, "a")
    log = f"\ufeff{combined_line(a)}junk\n{'x' * 600_000}\n\n{combined_line(a)[:50]}"
    result = ucfs("hints", volume.path, "--dry-run", "-", input=log.replace("\n", "\r\n"))
    assert pairs_of(result.stdout) == [(PAGE, a)] and volume.stats()["hints"] == 0
    assert re.findall(r"^(\d+) (?:skipped: )?(\w+)", result.stderr, re.MULTILINE) == [
        ("4", "lines"), ("1", "cut"), ("1", "longer"), ("1", "not")]
    stripped = ucfs("hints", volume.path, "-", input=squid_line("http://a/b?") * 2).stderr
    assert stripped.count("strip_query_terms off") == 1
    assert "no usable line" in ucfs("hints", volume.path, "-", input="junk\n", status=1).stderr
    assert "Is a directory" in ucfs("hints", volume.path, workdir, status=1).stderr


def test_hints_need_write_permission(volume, workdir):
    [a] = parts(volume, "a")
    result = as_nobody(workdir, "hints", volume.path, "-", input=combined_line(a), status=1)
    assert "Permission denied" in result.stderr and volume.stats()["hints"] == 0


def test_following_across_rotation(volume, workdir):
    old, split, last, new, cut, regrown = urls = parts(volume, *"abcdef")
    log = workdir / "access.log"
    log.write_text(combined_line(old))
    with Follower(volume, log, "--scan") as follower:
        with open(log, "a", buffering=1) as writer:
            for letter in combined_line(split):
                writer.write(letter)
                writer.flush()
            follower.expect(split)
            log.rename(workdir / "access.log.1")
            log.touch()
            writer.write(combined_line(last))
        log.write_text(combined_line(new) * 3)
        follower.expect(new)
        log.write_text(combined_line(cut))
        follower.expect(cut)
        log.write_text(combined_line(regrown) + "#\n" * 500)
        follower.expect(regrown)
    assert follower.pairs() == [(PAGE, url) for url in urls[1:]]
    assert "skip" not in follower.errors.read_text()


def test_a_follower_hears_nothing_of_other_users_files_and_says_so(volume, workdir):
    log = workdir / "access.log"
    log.touch()
    program = shutil.copy(shutil.which("ucfs"), workdir)
    nobody = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups", "env",
              f"PATH={Path(program).parent}"]
    with Follower(volume, log, wrapper=nobody) as follower:
        log.write_text("".join(map(combined_line, parts(volume, *range(12)))))
        wait_until(lambda: "run as the proxy's user" in follower.errors.read_text())
    assert follower.pairs() == [] and volume.stats()["hints"] == 0


def test_only_the_root_of_the_volume_takes_the_followers_calls(volume):
    read_feed, size = 0xFE9055C0, 16016  # UCFS_IOC_FEED
    (volume / "below").mkdir()
    with descriptor(volume.path, os.O_RDONLY) as root:
        assert fcntl.ioctl(root, read_feed, bytearray(size)) == 0
    with descriptor(volume / "below", os.O_RDONLY) as below, fails_with(errno.ENOTTY):
        fcntl.ioctl(below, read_feed, bytearray(size))
    for directory, error in (volume.path, errno.ENOENT), (volume / "below", errno.EINVAL):
        with fails_with(error):
            os.setxattr(directory / ".ucfs-door-5b0a9d3f4e627c1e", "user.ucfs.hint", bytes(8))


@pytest.mark.parametrize("options", [[], ["nopreload"]])
def test_hints_stop_when_the_mount_is_made_read_only(options, volume, workdir):
    volume.remount(*options)
    log = workdir / "access.log"
    log.touch()
    with Follower(volume, log, status=1) as follower, open(log, "a", buffering=1) as writer:
        a, b = parts(volume, "a", "b")
        writer.write(combined_line(a))
        follower.expect(a)
        run("mount", "-o", "remount,bind,ro", volume.path)
        writer.write(combined_line(b))
        wait_until(lambda: "Read-only" in follower.errors.read_text())
    assert volume.stats()["hints"] == 1


def test_a_hint_for_a_cold_part_is_put_off(volume, workdir):
    [cold] = parts(volume, "cold")
    file_of(volume, cold).write_bytes(bytes(20_000))  # or one block would hold it with its page
    volume.remount("warm=off")
    [warm] = parts(volume, "warm")
    log = workdir / "access.log"
    log.touch()
    with Follower(volume, log, "--scan") as follower:
        log.write_text(combined_line(cold) + combined_line(warm))
        follower.expect(warm)
    assert follower.pairs() == [(PAGE, warm)] and "1 put off" in follower.errors.read_text()


@pytest.mark.parametrize("event", ["crash", "restart"])
def test_following_outlives_the_daemon(event, volume, workdir):
    """The follower is stopped meanwhile, so the new daemon has a file before it is first asked."""
    log = workdir / "access.log"
    log.touch()
    with Follower(volume, log) as follower, open(log, "a", buffering=1) as writer:
        last = parts(volume, *range(50))[-1]
        writer.write(combined_line(last))
        follower.expect(last)
        follower.process.send_signal(signal.SIGSTOP)
        try:
            getattr(volume, event)()
            [new] = parts(volume, "new")
            writer.write(combined_line(new))
        finally:
            follower.process.send_signal(signal.SIGCONT)
        follower.expect(new)
    assert volume.stats()["hints"] == 1


def test_following_ends_with_the_mount(volume, workdir):
    (workdir / "log").touch()
    with Follower(volume, workdir / "log", status=1) as follower:
        volume.kill()
        wait_until(follower.process.poll)
    assert "no longer served" in follower.errors.read_text()


@pytest.mark.unsanitized
def test_memory_is_bounded(volume, workdir):
    [a] = parts(volume, "a")
    log = workdir / "access.log"
    log.touch()
    with Follower(volume, log, "--scan", "--memory", "1") as follower:
        with open(log, "a") as writer:
            for n in range(200_000):
                writer.write(squid_line(f"http://h{n}/", "text/html", client=f"c{n}"))
                writer.write(squid_line(f"http://h{n}/i.png", client=f"c{n}"))
            writer.write(combined_line(a))
        follower.expect(a)
        status = Path(f"/proc/{follower.process.pid}/status").read_text()
    assert int(re.search(r"RssAnon:\s+(\d+)", status)[1]) < 6000


@pytest.mark.parametrize("kind", [Squid, Apache, Nginx])
def test_new_files_of_a_real_proxy(kind, volume, make_proxy):
    page = "http://site.test/page.html"
    urls = [f"http://site.test/{n}.png" for n in range(5)]
    proxy = start_proxy(make_proxy, kind, volume)
    with Follower(volume, proxy.access_log) as follower:
        proxy.check(page)
        wait_until(proxy.access_log.read_text)
        for url in urls:
            proxy.check(url, {"Referer": page})
        for url in urls:
            follower.expect(url, page)
    assert volume.stats()["hints"] == len(urls)


def test_hints_cut_squids_device_reads(volume, make_proxy):
    """Each page's parts come from five hosts, and were first fetched at five different times."""
    pages = [[f"http://site{n}.test/{n}.html?size=6000",
              *(f"http://cdn{k}-{n}.test/{n}/{k}.png?size=6000" for k in range(5))]
             for n in range(30)]
    squid = start_proxy(make_proxy, Squid, volume)
    for urls in zip(*pages):
        squid.check_all(urls)
        volume.sync()

    def browse():
        assert all(squid.check(url).hit for urls in pages for url in urls)

    def cold_reads():
        squid.stop()
        volume.remount("mem=16M", "warm=off")
        squid.start()
        before = volume.stats()["device_reads"]
        browse()
        return volume.stats()["device_reads"] - before

    browse()  # so that the hints are the only difference
    without = cold_reads()
    with Follower(volume, squid.access_log) as follower:
        browse()
        wait_until(lambda: len(follower.pairs()) == 150)
    wait_until(lambda: volume.sync() or volume.stats()["hints_honoured"] >= 150)
    hinted = cold_reads()
    print(f"device reads: {without} without hints, {hinted} with")
    assert hinted <= len(pages) + 5 and hinted * 3 <= without
