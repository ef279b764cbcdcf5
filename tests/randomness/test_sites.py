"""The places at which a model draws have names that outlast a version of Python."""

import sys

import numpy as np
import pytest

from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.worker.controls.run_ledger import RunLedger

pytestmark = pytest.mark.skipif(sys.version_info < (3, 11), reason="code has no columns")


def draws(rng):
    total = rng.random() + rng.random()
    total += sum([sum([rng.normal() for _ in "ab"]) for _ in "ab"])
    total += sum(rng.normal(size=2).sum() for _ in "ab")
    while rng.random() < 0.9:  # some versions compile this condition twice
        total += rng.exponential(
            scale=2,
        )
    return total


def test_sites_have_these_names_on_every_version():
    ledger = RunLedger(Plan(Options(seed=1)))
    draws(ledger.generator(np.random.default_rng(2), "own"))
    assert list(ledger.sites) == [
        "own draws 1:24 scalar",
        "own draws 1:39 scalar",
        "own draws 2:35 scalar",
        "own <genexpr> 0:35 array",
        "own draws 4:22 scalar",
        "own draws 7:9 scalar",
    ]


SAVING = "run m.py --controls --seed 1 --save r.json --resume r.json --transport inline --json"


@pytest.mark.slow
def test_controls_that_cannot_keep_their_gain_say_so(sh):
    sh.write("m.py", "def model(rep): return rep.rng.exponential(1, 20).mean() ** 1.2")
    sh(f"mrip {SAVING} --replications 100")
    blind = sh(f"python -X no_debug_ranges -m mrip {SAVING} --replications 110").json
    assert "gain nothing from controls" in blind["warnings"][0]
    again = sh(f"mrip {SAVING} --replications 2000").json
    assert again["estimates"]["value:mean"]["plain"]["gain"] > 5 and not again["warnings"]
