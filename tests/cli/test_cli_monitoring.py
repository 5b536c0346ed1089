"""stats, top and map."""

import json
import os
import pty
import re
import signal
import subprocess
import sys
import termios
from xml.etree import ElementTree

import pytest

from support import SOURCE, require, run, wait_until
from ucfs_command import is_text, ucfs

LABEL = '"<b>&\\é'
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def busy(make_volume):
    """Two devices with some data, and a label that needs escaping."""
    volume = make_volume(["64M", "32M"]).mkfs("-L", LABEL).mount("mem=4M")
    for n in range(40):
        (volume / f"file{n}").write_bytes(bytes(200_000))
    volume.sync()
    return volume


def test_every_format_shows_every_counter(busy):
    require("promtool")
    stats = json.loads(ucfs("stats", busy.path, "--json").stdout)
    table = ucfs("stats", busy.path).stdout
    metrics = ucfs("stats", busy.path, "--prometheus").stdout
    run("promtool", "check", "metrics", input=metrics)

    assert stats["creates"] == 40 and stats.keys() == busy.stats().keys()
    assert is_text(table) and is_text(metrics)
    for name in stats.keys() - {"uuid", "label", "options", "devices"}:
        assert f"\n  {name} " in table
        assert re.search(f"^ucfs_{name}(_total)?{{", metrics, re.MULTILINE)
    for name in stats["devices"][0].keys() - {"index", "path"}:
        assert len(re.findall(f"^ucfs_disk_{name}(?:_total)?{{", metrics, re.MULTILINE)) == 2
    assert f'ucfs_bytes_stored_total{{uuid="{stats["uuid"]}"}} 8000000\n' in metrics
    assert re.search(r"bytes_stored +7\.6 MiB", table)


def test_every_format_shows_the_options(volume, workdir):
    require("promtool")
    ucfs("restart", volume.path, "-o", f"commit=7,state={workdir}/\x1b\\")
    options = json.loads(ucfs("stats", volume.path, "--json").stdout)["options"]
    assert {"mem=16M", "commit=7"} <= set(options.split(","))

    shown = options.replace("\\", r"\x5c").replace("\x1b", r"\x1b")
    assert ucfs("stats", volume.path).stdout.splitlines()[1] == f"Options {shown}"
    metrics = ucfs("stats", volume.path, "--prometheus").stdout
    run("promtool", "check", "metrics", input=metrics)
    label = re.search(r"^ucfs_options_info{.*,options=(.*)} 1$", metrics, re.MULTILINE)[1]
    assert json.loads(label) == shown


@pytest.fixture
def rules(workdir):
    require("promtool")
    text = re.search(r"```yaml\n(.*?)```", (SOURCE / "docs/monitoring.md").read_text(), re.S)[1]
    (workdir / "rules.yml").write_text(text)
    return text


def test_the_documented_alerts_use_real_metrics(volume, workdir, rules):
    run("promtool", "check", "rules", workdir / "rules.yml")
    metrics = ucfs("stats", volume.path, "--prometheus").stdout
    assert set(re.findall(r"ucfs_\w+", rules)) <= set(re.findall(r"ucfs_\w+", metrics))


@pytest.mark.parametrize("event, alerts", [("restart", 0), ("crash", 1)])
def test_a_crash_sets_off_an_alert_and_a_restart_none(event, alerts, volume, workdir, rules):
    def scrape():
        metrics = ucfs("stats", volume.path, "--prometheus").stdout
        return dict(re.findall(r"^(\w+{.*}) (.*)$", metrics, re.MULTILINE))

    before = scrape()
    getattr(volume, event)()
    series = [{"series": name, "values": f"{before.get(name, '_')} {value}"}
              for name, value in scrape().items()]
    firing = {"expr": 'count by (alertname) (ALERTS{alertstate="firing"})', "eval_time": "1m",
              "exp_samples": [{"labels": '{alertname="UcfsDaemonCrashed"}', "value": 1}] * alerts}
    (workdir / "test.yml").write_text(json.dumps({
        "rule_files": ["rules.yml"],
        "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [firing]}]}))
    assert "SUCCESS" in run("promtool", "test", "rules", workdir / "test.yml").stdout


def test_top_as_plain_text(busy):
    output = ucfs("top", busy.path, "-d", "0.05", "-n", "2").stdout
    assert is_text(output) and output.count("\nonline ") == 4
    assert re.findall(r"creates +(\d+) +(\d+)", output) == [("0", "40")] * 2


def test_top_counts_a_new_daemon_from_0(busy, cleanup):
    """The new daemon makes fewer files than the old one did. top is stopped meanwhile."""
    top = cleanup.enter_context(subprocess.Popen(["ucfs", "top", busy.path, "-d", "0.2"],
                                                 stdout=subprocess.PIPE, text=True))
    cleanup.callback(top.kill)
    assert next(line for line in top.stdout if line.startswith("Trouble")) == "Trouble none\n"
    top.send_signal(signal.SIGSTOP)
    busy.crash()
    for n in range(39):
        (busy / f"new{n}").touch()
    top.send_signal(signal.SIGCONT)

    assert "Trouble crashes 1\n" in top.stdout
    rate, total = next(line for line in top.stdout if "creates" in line).split()[-2:]
    assert 0 < int(rate) <= 39 / 0.2 and total == "39"


def test_top_shows_clients_only_when_there_are_some(volume, cleanup):
    def frame():
        return ucfs("top", volume.path, "-d", "0.05", "-n", "1").stdout

    assert "Clients" not in frame()
    script = "import sys, time\nwhile True: open(sys.argv[1], 'w').close(); time.sleep(0.005)"
    client = cleanup.enter_context(
        subprocess.Popen(["ucfs", "run", sys.executable, "-c", script, volume / "file"]))
    cleanup.callback(client.kill)
    wait_until(lambda: re.search(r"\nClients 1, with (?!0 calls and 0 )\d+ calls and", frame()))


def test_top_on_a_terminal(volume, cleanup):
    ours, theirs = pty.openpty()
    cleanup.callback(os.close, ours)
    cleanup.callback(os.close, theirs)
    os.set_blocking(ours, False)
    settings, screen = termios.tcgetattr(theirs), bytearray()

    def shows(pattern):
        try:
            screen.extend(os.read(ours, 1 << 16))
        except BlockingIOError:
            pass
        return re.search(pattern, screen)

    top = subprocess.Popen(["ucfs", "top", volume.path, "-d", "0.05"], stdin=theirs, stdout=theirs,
                           env={**os.environ, "TERM": "xterm"})
    cleanup.callback(top.kill)
    wait_until(lambda: shows(rb"creates +0 +0"))
    (volume / "new").touch()
    wait_until(lambda: shows(rb"creates +\d+ +1\b"))
    os.write(ours, b"q")
    wait_until(lambda: shows(rb"\x1b\[\?1049l$"))
    assert top.wait() == 0 and termios.tcgetattr(theirs) == settings


def test_map(busy, workdir):
    ucfs("map", busy.path, workdir / "map.svg")
    picture = ElementTree.parse(workdir / "map.svg").getroot()
    assert {element.tag.removeprefix(SVG) for element in picture.iter()} == {
        "svg", "rect", "text", "g", "title"}

    texts = [text.text for text in picture.iter(f"{SVG}text")]
    assert '"<b>&' in texts[0] and {"Fill: live data", "Heat: recent reads"} <= set(texts)
    assert sum(text.startswith("Device") for text in texts) == 2
    cells = [title.text for title in picture.iter(f"{SVG}title")]
    assert len(cells) == busy.stats()["clusters"]
    assert {re.split("[:,] ", cell)[1] for cell in cells} == {"free", "data", "journal"}
    assert "No space" in ucfs("map", busy.path, "/dev/full", status=1).stderr


def test_a_missing_device_shows_everywhere(busy):
    busy.umount()
    del busy.devices[1]
    busy.mount("degraded")
    assert "(offline)" in ucfs("map", busy.path).stdout
    assert "\nOFFLINE " in ucfs("top", busy.path, "-d", "0.05", "-n", "1").stdout
    assert re.search(r'ucfs_disk_online{.*index="1".*} 0', ucfs("stats", busy.path, "-p").stdout)
