"""The audit, in every experiment that has one."""

import exact
import numpy as np
from helpers import columns, inline


def test_a_complete_audit_withdraws_an_interval_that_misses_its_estimate(whole_audit):
    """At a confidence of 0.3, most first answers miss, though hardly any by 3.5 errors."""
    for seed in range(5):
        settings = {"params": {"mean": 100}, "seed": seed, "confidence": 0.3}
        found = inline(exact.normal, **settings)["value"]
        audited = np.mean(columns(inline(exact.normal, replications=2000, **settings))["value"])
        assert found.low <= audited <= found.high
