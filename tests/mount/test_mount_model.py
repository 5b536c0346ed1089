"""A seeded random sequence of operations must give the same results as on the host."""

import os
import random

import pytest

from support.model import OPERATIONS, Side, picture_of


@pytest.mark.threads
@pytest.mark.parametrize("seed", range(int(os.environ.get("UCFS_MODEL_SEEDS", 2))))
def test_same_results_as_the_host(seed, make_volume, workdir, cleanup):
    volume = make_volume(loop=seed % 2 == 1).mkfs().mount("mem=1M")
    (workdir / "host").mkdir()
    host, ours = Side(workdir / "host", seed), Side(volume.path, seed)
    cleanup.callback(host.close_all)
    cleanup.callback(ours.close_all)
    chooser = random.Random(~seed)

    for lap in range(4):
        for step, operation in enumerate(chooser.choices(OPERATIONS, k=1500)):
            same = ours.attempt(operation) == host.attempt(operation)
            assert same, f"{operation} differs at step {step} of lap {lap}"
        host.close_all()
        ours.close_all()
        volume.remount()
        assert picture_of(ours.root) == picture_of(host.root)
