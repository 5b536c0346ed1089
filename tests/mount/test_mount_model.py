"""A seeded random sequence of operations must give the same results as on the host."""

import itertools
import os
import random
from contextlib import nullcontext

import pytest

from support.killer import Killer
from support.model import OPERATIONS, Side, picture_of


@pytest.mark.threads
@pytest.mark.parametrize("seed", range(int(os.environ.get("UCFS_MODEL_SEEDS", 2))))
@pytest.mark.parametrize("kills", [False, True], ids=["calm", "kills"])
def test_same_results_as_the_host(kills, seed, make_volume, workdir, cleanup):
    volume = make_volume(loop=seed % 2 == 1).mkfs().mount("mem=1M")
    (workdir / "host").mkdir()
    host, ours = Side(workdir / "host", seed), Side(volume.path, seed)
    cleanup.callback(host.close_all)
    cleanup.callback(ours.close_all)
    chooser = random.Random(~seed)

    for lap in range(4):
        with Killer(volume, 4 * seed + lap) if kills else nullcontext() as killer:
            for step in itertools.count():
                operation = chooser.choice(OPERATIONS)
                same = ours.attempt(operation) == host.attempt(operation)
                assert same, f"{operation} differs at step {step} of lap {lap}"
                if step >= 1500 and not (kills and killer.has_more_to_show()):
                    break
        host.close_all()
        ours.close_all()
        volume.remount()
        assert picture_of(ours.root) == picture_of(host.root)
