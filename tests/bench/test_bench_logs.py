"""What ucfs-bench makes of logs as they are really saved."""

import gzip
import json
import lzma

import pytest

from support import run


def squid(url, size=1000, time=1000.0, status=200, method="GET", kind="image/png", client="c1"):
    return (f"{time:.3f}     12 {client} TCP_MISS/{status} {size} {method} {url} - "
            f"HIER_DIRECT/192.0.2.1 {kind}\n").encode("latin-1")


def common(path, size=1000, status=200, second=0, rest="", client="192.0.2.7"):
    return (f'{client} - - [10/Oct/2020:13:55:{second:02} -0700] "GET {path} HTTP/1.1" '
            f"{status} {size}{rest}\n").encode("latin-1")


def bench(*arguments, log=b"", check=True):
    result = run("ucfs-bench", *arguments, input=log, text=False, check=check)
    result.stdout, result.stderr = result.stdout.decode("ascii"), result.stderr.decode("ascii")
    return result


def requests_in(log):
    return [tuple(line.split("\t")) for line in bench("--list", "-", log=log).stdout.splitlines()]


PAGE = "http://a.test/index.html"
LOG = squid(PAGE, 500, kind="text/html") + squid("http://a.test/logo.png", time=1001.5)
LISTED = [("0.000", "500", PAGE, "-"), ("1.500", "1000", "http://a.test/logo.png", PAGE)]


@pytest.mark.parametrize("saved", [
    LOG,
    LOG.replace(b"\n", b"\r\n"),
    LOG.replace(b"\n", b"\r"),
    b"\xef\xbb\xbf" + LOG,
    LOG[:-1],
    LOG + b"1002.000 5 c1 TCP_MISS/200 77 GET http://a.te",
    gzip.compress(LOG),
    b"".join(map(gzip.compress, LOG.splitlines(keepends=True))),
    b"x" * 300_000 + b"\n" + LOG,
], ids=["plain", "crlf", "cr", "bom", "no-newline", "cut", "gzip", "members", "endless-line"])
def test_the_same_log_saved_in_many_ways(saved, tmp_path):
    assert requests_in(saved) == LISTED
    (tmp_path / "log").write_bytes(saved)
    assert bench("--list", tmp_path / "log").stdout == bench("--list", "-", log=LOG).stdout


def test_several_logs_are_one_workload(tmp_path):
    first, second = LOG.splitlines(keepends=True)
    (tmp_path / "old.gz").write_bytes(gzip.compress(first))
    assert bench("--list", tmp_path / "old.gz", "-", log=second).stdout.count(PAGE) == 2
    assert bench("--list", "-n", 1, tmp_path / "old.gz", "-", log=second).stdout.count("\n") == 1


def test_sizes():
    log = (common("/empty", "-") + common("/a", 10) + common("/a", 900) + common("/a", 20)
           + common("/a", "-", status=304))
    assert [size for _, size, _, _ in requests_in(log)] == ["0", "900", "900", "900", "900"]


def test_urls_stay_text():
    urls = [url for _, _, url, _ in requests_in(common("/a b.png") + common("/\x1b[2J\xff.png"))]
    assert urls == ["/a b.png", r"/\x1b[2J\xff.png"]


def test_time_never_runs_back():
    log = b"".join(common("/a", second=second) for second in (10, 8, 11))
    assert [time for time, *_ in requests_in(log)] == ["0.000", "0.000", "1.000"]


def test_a_part_belongs_to_its_referer_or_else_to_its_clients_page():
    log = (common("/one.html") + common("/two/") + common("/three.php?x=1.png", client="192.0.2.8")
           + common("/a.png", rest=' "http://a.test/one.html" "agent"')
           + common("/b.png", rest=' "-" "agent"')
           + common("/c.png", client="192.0.2.9"))
    assert [page for *_, page in requests_in(log)] == ["-", "-", "-", "/one.html", "/two/", "-"]


def test_skipped_lines_are_counted_and_explained(workdir):
    log = (LOG + b"nonsense\n" + squid(PAGE, method="POST") * 2 + squid(PAGE, status=404) * 3
           + squid("http://a.test/new", status=304) + squid("http://a.test/big", 9 << 20)
           + common("/cut", 12345)[:-3])
    result = bench("-d", workdir, "-b", "simple", "--json", "-", log=log)
    workload = json.loads(result.stdout)["workload"]
    assert (workload["lines"], workload["requests"]) == (11, 2)
    assert sorted(workload["skipped"].values()) == [1, 1, 1, 1, 2, 3]
    assert "2 of 11 lines skipped: not a GET (first at standard input:4)" in result.stderr
    for reason in workload["skipped"]:
        assert reason in result.stderr


def test_a_cut_gzip_file_is_used_as_far_as_it_goes():
    whole = gzip.compress(b"".join(squid(f"http://a.test/{n * n}") for n in range(5000)))
    result = bench("--list", "-", log=whole[:len(whole) // 2])
    assert 1000 < result.stdout.count("\n") < 5000
    assert "gzip data is cut short" in result.stderr


@pytest.mark.parametrize("log, message", [
    (b"", "no request to replay"),
    (b"date,url\n2020-01-01,/a\n", "no request to replay"),
    (LOG.decode().encode("utf-16"), "iconv"),
    (lzma.compress(LOG), "xzcat"),
    (gzip.compress(LOG)[:-8] + b"\0" * 8, "damaged"),
], ids=["empty", "csv", "utf-16", "xz", "bad-crc"])
def test_unusable_logs(log, message):
    result = bench("--list", "-", log=log, check=False)
    assert (result.returncode, result.stdout) == (1, "")
    assert message in result.stderr


def test_the_synthetic_workload_follows_its_seed_and_mean():
    def listing(*arguments):
        return bench("--list", "-n", 20_000, *arguments).stdout

    assert listing("--seed", 5) == listing("--seed", 5) != listing("--seed", 6)
    rows = [line.split("\t") for line in listing("--mean-size", "50K").splitlines()]
    sizes = {url: int(size) for _, size, url, _ in rows}
    assert sum(sizes.values()) / len(sizes) == pytest.approx(50 * 1024, rel=0.1)
    assert 0.3 < 1 - len(sizes) / len(rows) < 0.7
    assert float(rows[-1][0]) == pytest.approx(20, rel=0.1)
