"""The selection procedure alone, on runs that are made up: no model, no worker, no clock."""

import numpy as np
import pytest

from mrip.analyser.criteria.goal import Goal
from mrip.analyser.criteria.selection import SelectionCriterion
from mrip.analyser.samples.paired_runs import PairedRuns
from mrip.analyser.samples.system_samples import SystemSamples
from mrip.errors import ModelError
from mrip.models.model import Model
from mrip.protocol.messages import Runs
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.stats.selection.constraints import Constraint
from mrip.stats.statistics.target import Target

LENGTH = 4000


def normal(means, seed=1):
    return np.array(means)[:, None] + np.random.default_rng(seed).normal(size=(len(means), LENGTH))


class Trial:
    """Maximises x, on a table with a row of runs for each system."""

    def __init__(self, x, load=None, tolerance=0.5):
        self._outputs = {"x": x} if load is None else {"x": x, "load": load}
        limits = [] if load is None else [Constraint.parse("load <= 5 +- 0.5")]
        goal = Goal("x", 1.0, Target("x"), [], tolerance, limits)
        plan = Plan(Options(estimate=list(self._outputs), terminating=True))
        self.samples = SystemSamples(
            list("abcdefgh"[: len(x)]), lambda s: PairedRuns(plan, s, Model()), True, goal.targets
        )
        self.criterion = SelectionCriterion(plan, self.samples, goal, True, [{}] * len(x))
        self.rounds = []

    def check_at(self, sizes):
        for system, size in sizes.items():
            sample = self.samples[system]
            rows = {
                name: table[system, sample.size : size] for name, table in self._outputs.items()
            }
            sample.add(Runs(sample.size, size, {name: x.tobytes() for name, x in rows.items()}))
            sample.read_to(size)
        self.samples.end_round(sizes)
        self.rounds.append(sizes)
        return self.criterion.check()

    def decided(self, check=None):
        check = check or self.check_at(self.criterion.first_sizes())
        while not check.settled:
            check = self.check_at(self.criterion.next_sizes(check))
        return check


def outcomes(check):
    return [each.outcome for each in check.contenders]


def test_a_plain_loser_leaves_first_and_the_contenders_grow_together():
    trial = Trial(normal([-50, 0, 0.6]))
    assert outcomes(trial.decided()) == ["beaten by c", "beaten by c", "best"]
    assert trial.rounds[:2] == [{0: 24, 1: 24, 2: 24}, {1: 32, 2: 32}]


def test_the_winners_estimate_is_of_runs_that_had_no_part_in_the_choice():
    x = normal([0, 3])
    trial = Trial(x)
    check = trial.decided()
    chosen_at, size = check.contenders[1].observations, trial.samples[1].size
    assert size >= chosen_at + 64 and trial.samples[0].size == chosen_at
    assert check.fresh["x:mean"].estimate.value == pytest.approx(x[1, chosen_at:size].mean())


def test_only_a_feasible_system_wins_or_beats_another():
    check = Trial(normal([0, 3, 9]), load=normal([1, 1, 8], 2)).decided()
    assert outcomes(check) == ["beaten by b", "best", "breaks load <= 5 +- 0.5"]
    check = Trial(normal([0, 3]), load=normal([8, 8], 2)).decided()
    assert check.winner is None and not check.fresh


def test_fresh_runs_that_belie_the_winner_reopen_the_contest():
    x = normal([0, 50])
    x[1, 24:] -= 100
    trial = Trial(x)
    assert trial.decided().winner == 0
    assert trial.criterion.overturned == "Fresh runs overturned the choice of b."


def test_the_audit_refutes_a_choice_whose_rival_has_a_windfall():
    x = normal([0, 3])
    x[0, 150::10] += 500
    trial = Trial(x)
    answer = trial.decided()
    assert answer.winner == 1
    assert not trial.criterion.refutation(answer, trial.check_at({0: 140, 1: 200}))
    assert trial.criterion.refutation(answer, trial.check_at({0: 2000, 1: 2000})).startswith("a: ")


def test_those_that_a_failed_system_beat_come_back():
    trial = Trial(normal([0, 20, 50]))
    assert trial.check_at(trial.criterion.first_sizes()).winner == 2
    trial.samples.failures[2] = ModelError("it broke")
    assert outcomes(trial.decided(trial.criterion.check())) == ["beaten by b", "best", "failed"]
