"""A version stands for its formats, its protocol and its random streams."""

import random

import numpy as np

import mrip
from mrip.launching import saving
from mrip.protocol import messages
from mrip.results import outcome
from mrip.version import VERSION

# After a change, raise the version and add a row. Never edit one.
# The formats of results and of saved experiments, the protocol, and a sum of first draws.
VERSIONS = {
    "0.3.0": (1, 2, 5, 4.391115663),
    "0.4.0": (1, 2, 6, 4.391115663),
    "0.5.0": (1, 3, 7, 4.391115663),
    "0.6.0": (1, 3, 8, 4.391115663),
    "0.7.0": (1, 3, 9, 4.391115663),
    "0.8.0": (1, 3, 10, 4.391115663),
}


def draws(rep):
    sources = (rep.rng, rep.stream("arrivals"), random, np.random)
    return sum(source.random() for source in sources) + rep.seed / 2**31


def test_the_version_rises_with_any_change_of_these():
    drawn = sum(mrip.replay(draws, seed=7, index=n, terminating=True)["value"] for n in (0, 5000))
    now = outcome.FORMAT, saving.FORMAT, messages.VERSION, round(drawn, 9)
    assert VERSIONS[VERSION] == now and list(VERSIONS)[-1] == VERSION


def test_results_name_it():
    assert mrip.analyse(np.random.default_rng(1).random(999)).versions["mrip"] == VERSION
