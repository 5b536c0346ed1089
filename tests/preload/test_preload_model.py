"""Processes with and without the library share a tree, and get the same results as on the host."""

import os
import random
from collections import Counter
from contextlib import ExitStack

import pytest

from mixed_model import WEIGHTS, HostProcess, Identity, Process
from support.killer import Killer
from support.model import picture_of

TURNS = 250


@pytest.mark.threads
@pytest.mark.parametrize("seed", range(int(os.environ.get("UCFS_MODEL_SEEDS", 2))))
@pytest.mark.parametrize("kills", [False, True], ids=["calm", "kills"])
def test_same_results_as_the_host(kills, seed, make_volume, make_client, workdir, cleanup):
    volume = make_volume().mkfs().mount("mem=1M")
    (workdir / "host").mkdir()
    kept = {}
    cleanup.callback(lambda: [os.close(fd) for fd in kept.values()])
    pairs = []
    for number, preload in enumerate([True, True, False]):
        client = make_client(preload=preload)
        client(lambda *given: setattr(Process, "here", Process(*given)), volume.path,
               3 * seed + number)
        pairs.append((client, HostProcess(workdir / "host", 3 * seed + number, kept)))
        cleanup.callback(pairs[-1][1].close_all)

    chooser = random.Random(~seed)
    device = volume.path.stat().st_dev
    inodes = {}
    trouble = cleanup.enter_context(ExitStack())
    killer = trouble.enter_context(Killer(volume, seed)) if kills else None
    for turn in range(TURNS):
        [who] = chooser.choices(range(len(pairs)), [5, 4, 1])
        client, host = pairs[who]
        operations = chooser.choices(list(WEIGHTS), list(WEIGHTS.values()),
                                     k=chooser.randrange(1, 20))
        client.begin(lambda *given: Process.here.take_turn(*given), turn, operations)
        expected = host.take_turn(turn, operations)
        for step, (ours, theirs) in enumerate(zip(client.result(), expected)):
            if isinstance(ours, Identity) and isinstance(theirs, Identity):
                theirs = Identity(device, inodes.setdefault(theirs, ours.inode))
            assert ours == theirs, f"process {who}, turn {turn}: {operations[:step + 1]}"

    trouble.close()
    stats = volume.stats()
    assert stats["clients"] == 2 and stats["client_stores_lost"] == 0
    if killer:  # each daemon counts from 0
        assert killer.done["kill"] and stats["crashes"] >= killer.done["kill"]
    else:
        assert stats["client_stores"] > TURNS and stats["client_hits"] > TURNS / 4
        assert stats["fallbacks_held"] and stats["fallbacks_large"] and stats["fallbacks_call"]

    expected = picture_of(workdir / "host")
    assert picture_of(volume.path) == expected
    numbers = Counter(path.lstat().st_ino for path in volume.path.rglob("*"))
    assert max(numbers.values()) == 1
    for client, _ in pairs:
        client.exit()
    volume.umount()
    volume.fsck()
    assert picture_of(volume.mount().path) == expected
