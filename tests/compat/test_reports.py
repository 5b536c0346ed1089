"""Every released counter, JSON key and Prometheus metric is still there, with its type."""

import json
import re

import pytest

from interface import RELEASED, reports
from support import BUILD, run

REPORTS = json.loads((RELEASED / "reports.json").read_text())
COUNTERS = re.findall(r"^\.(\w+) int$", "\n".join(REPORTS["user.ucfs.stats"]), re.MULTILINE)


def lost_names(volume):
    found = reports(volume)
    return {(report, name) for report, names in REPORTS.items() for name in names
            if name not in found[report]}


def lost_counters(volume, counters):
    found = run(BUILD / "tests/compat/open-volume", volume.mkfs().source, f"state={volume.state}",
                *counters).stdout.split()
    return set(counters) - set(found)


def test_the_reports_have_the_released_names(make_volume):
    assert lost_names(make_volume()) == set()


def test_the_library_has_the_released_counters(make_volume):
    assert "evictions" in COUNTERS
    assert lost_counters(make_volume(), COUNTERS) == set()


@pytest.mark.parametrize("edit, lost", [
    pytest.param("s/evictions/evicted/", {
        ("ucfs stats", "evictions"),
        ("ucfs stats --json", ".evictions int"),
        ("ucfs stats --prometheus", "ucfs_evictions_total counter"),
        ("ucfs stats --prometheus", "ucfs_evictions_total{uuid}")}, id="renamed"),
    pytest.param('s/ucfs_objects gauge/ucfs_objects counter/; s/"online": true/"online": 1/', {
        ("ucfs stats --json", ".devices[].online bool"),
        ("ucfs stats --prometheus", "ucfs_objects gauge")}, id="retyped"),
    pytest.param("s/,mount=/,on=/", {("ucfs stats --prometheus", "ucfs_info{mount}")}, id="label"),
    pytest.param("/evictions/ {p; s/evictions/added/}", set(), id="added"),
])
def test_only_a_loss_is_caught(make_volume, alter, edit, lost):
    alter("ucfs", f'''"$real" "$@" | sed '{edit}' ''')
    assert lost_names(make_volume()) == lost


def test_a_counter_that_the_library_lacks_is_caught(make_volume):
    assert lost_counters(make_volume(), [*COUNTERS, "withdrawn"]) == {"withdrawn"}
