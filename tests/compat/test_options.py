"""Every released option still opens and mounts a volume, at both ends of its range."""

import pytest

from support import BUILD, run

TEN_YEARS = 10 * 365 * 86400
TECHNIQUES = ["grouping", "prefetch", "tiers", "lazy_reads", "warm"]

# Every run has state= as well, and every mount has foreground.
VOLUME_OPTIONS = [
    *"""mem=1048576 mem=1024K mem=1M mem=1G commit=1 commit=86400 full=evict full=enospc
    evict_at=10 evict_at=95 evict=s3fifo evict=lfu layout=write layout=access layout=cyclic
    degraded rebuild unclaimed ro rw""".split(),
    *(f"{name}_ttl={value}" for name in ("once", "object", "cluster") for value in (0, TEN_YEARS)),
    *(f"{name}={value}" for name in TECHNIQUES for value in ("on", "off")),
]
KERNEL_OPTIONS = "suid nosuid dev nodev exec noexec sync async allow_other".split()
IGNORED_OPTIONS = """
    defaults auto noauto nofail _netdev user user=proxy users nouser owner noowner group nogroup
    comment=a x-systemd.automount X-mount.mkdir silent loud atime noatime diratime nodiratime
    relatime norelatime strictatime nostrictatime lazytime nolazytime default_permissions user_id=0
    group_id=0 blksize=4096 seclabel""".split()


def refused_by_the_library(volume, options):
    return [option for option in options
            if run(BUILD / "tests/compat/open-volume", volume.source,
                   f"state={volume.state},{option}", check=False).returncode]


def refused_by_mount(volume, options):
    refused = []
    for option in options:
        try:
            volume.mount(option)
        except AssertionError:
            refused.append(option)
        else:
            volume.umount()
    return refused


@pytest.fixture
def blank(make_volume):
    return make_volume("16M").mkfs()


def test_the_library_takes_the_released_options(blank):
    assert refused_by_the_library(blank, VOLUME_OPTIONS) == []


def test_mount_takes_the_released_options(blank):
    options = [*VOLUME_OPTIONS, *KERNEL_OPTIONS, ",".join(IGNORED_OPTIONS)]
    assert refused_by_mount(blank, options) == [], blank.log()


@pytest.mark.parametrize("refused_by", [refused_by_the_library, refused_by_mount])
def test_a_lost_option_or_value_is_caught(blank, refused_by):
    assert refused_by(blank, ["withdrawn", "ro", "evict=withdrawn"]) == [
        "withdrawn", "evict=withdrawn"]
