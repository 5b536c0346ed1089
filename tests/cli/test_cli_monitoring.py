"""stats, top and map."""

import json
import os
import pty
import re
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
    for name in stats.keys() - {"uuid", "label", "devices"}:
        assert f"\n  {name} " in table
        assert re.search(f"^ucfs_{name}(_total)?{{", metrics, re.MULTILINE)
    for name in stats["devices"][0].keys() - {"index", "path"}:
        assert len(re.findall(f"^ucfs_disk_{name}(?:_total)?{{", metrics, re.MULTILINE)) == 2
    assert f'ucfs_bytes_stored_total{{uuid="{stats["uuid"]}"}} 8000000\n' in metrics
    assert re.search(r"bytes_stored +7\.6 MiB", table)


def test_the_documented_alerts_use_real_metrics(volume, workdir):
    require("promtool")
    rules = re.search(r"```yaml\n(.*?)```", (SOURCE / "docs/monitoring.md").read_text(), re.S)[1]
    (workdir / "rules.yml").write_text(rules)
    run("promtool", "check", "rules", workdir / "rules.yml")
    metrics = ucfs("stats", volume.path, "--prometheus").stdout
    assert set(re.findall(r"ucfs_\w+", rules)) <= set(re.findall(r"ucfs_\w+", metrics))


def test_top_as_plain_text(busy):
    output = ucfs("top", busy.path, "-d", "0.05", "-n", "2").stdout
    assert is_text(output) and output.count("\nonline ") == 4
    assert re.findall(r"creates +(\d+) +(\d+)", output) == [("0", "40")] * 2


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
