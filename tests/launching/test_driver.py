"""The driver, with an experiment that mrip does not have. It shows all that a new one takes."""

import time
from dataclasses import dataclass

import exact
import pytest

from mrip import api
from mrip.errors import MripError
from mrip.experiments.systems import several_systems, variations_of
from mrip.launching.driver import Driver
from mrip.launching.experiment import Experiment, Request
from mrip.models.finding import find_model
from mrip.protocol.messages import Failure, Remark, RunRange, Runs, Stream
from mrip.protocol.tasks import Loss
from mrip.results.outcome import Outcome
from mrip.results.view import View
from mrip.settings.arguments import SweepArguments
from mrip.settings.options import Options
from mrip.settings.table import at_least, option
from mrip.sources.rounds import rounds_for
from mrip.sources.system import Context
from mrip.stats.statistics.target import Target


@dataclass(frozen=True)
class HalvingArguments(SweepArguments):
    first: int = option("the runs of each system at first", 4, check=at_least(2))


@dataclass(frozen=True)
class Survivors(Outcome):
    left: list[str]
    runs: int
    command: str = ""

    _KIND, _DERIVED = "survivors", ()

    def _view(self):
        rows = [["system"], *([name] for name in self.left)]
        return View("Halving", rows, f"{self.runs} runs.", True, [], self.command, {}, [])


class HalvingRequest(Request):
    name, arguments = "halving", HalvingArguments

    def work(self, model, options):
        self.names, work = several_systems(model, options, variations_of(self.given), None, True)
        return work

    def begin(self, work, context):
        return Halving(rounds_for(work, self.names, context), self.given.first)


class Halving(Experiment):
    """Doubles the runs of the better half, until one system is left."""

    def __init__(self, rounds, first):
        self.plan, self.rounds, self.first = rounds.work.plan, rounds, first
        self.left = list(range(len(rounds.samples.names)))

    def steps(self):
        samples, size = self.rounds.samples, self.first
        while len(self.left) > 1:
            yield from self.rounds.grow_to(dict.fromkeys(self.left, size))
            if not samples.round:
                raise MripError("all have failed")
            ranked = sorted(samples.round, key=lambda s: -samples[s].pooled(Target("value")).value)
            self.left, size = ranked[: len(self.left) // 2], 2 * size

    def outcome(self):
        samples = self.rounds.samples
        return Survivors([samples.names[system] for system in self.left], samples.spent)

    def state(self):
        return self.rounds.state()

    def kinds(self):
        return self.rounds.kinds()


def halving(model=exact.normal, **keywords):
    usual = {"vary": {"mean": [3, 1, 4, 2]}, "seed": 1, "workers": 2, "transport": "inline"}
    return api.launch(HalvingRequest, model, usual | keywords)


@pytest.mark.parametrize("transport", ["inline", "local"])
def test_a_new_experiment_has_transports_budgets_and_saving(transport, tmp_path):
    path = tmp_path / "saved.json"
    cut = halving(transport=transport, first=5, max_observations=20, save=path)
    assert (cut.left, cut.runs) == (["mean=4", "mean=3"], 20)
    found = halving(transport=transport, first=5, resume=path)
    assert (found.left, found.runs) == (["mean=4"], 30) and "first=5" in found.command


def test_steps_that_catch_nothing_end_at_their_deadline_or_with_their_error():
    def slow(rep, mean):
        time.sleep(0.05)
        return rep.rng.normal(mean)

    assert len(halving(slow, first=10**6, max_time=0.3).left) == 4
    spent = halving(max_observations=16)  # its second round cannot begin
    assert (len(spent.left), spent.runs) == (2, 16)
    with pytest.raises(MripError, match="all have failed"):
        halving(lambda rep, mean: 1 / 0)


def begun():
    request = HalvingRequest(vary={"mean": [1, 2, 3]})
    work = request.work(find_model(exact.normal), Options(seed=1))
    return Driver(lambda context: request.begin(work, context), Context(None))


def test_what_befell_the_first_streams_is_kept_when_they_prove_to_be_runs():
    driver = begun()
    first, second = driver.next_task(), driver.next_task()
    assert isinstance(first, Stream) and (first.system, second.system) == (0, 1)
    driver.receive(first, Remark("it leaks"))
    driver.lost(second, Loss("left"))
    driver.receive(first, Runs(0, 1, {"value": bytes(8)}))
    tasks = list(iter(driver.next_task, None))
    assert RunRange(0, 0, 1) not in tasks and RunRange(1, 0, 1) in tasks
    assert driver.experiment.rounds.warnings() == [
        "mean=1: it leaks",
        "mean=2: a worker left; its unfinished runs were repeated",
    ]


def test_a_stream_that_failed_stands_for_no_run_of_the_new_beginning():
    driver = begun()
    first, second = driver.next_task(), driver.next_task()
    driver.receive(first, Failure("it broke"))
    driver.receive(second, Runs(0, 1, {"value": bytes(8)}))
    assert RunRange(0, 0, 1) in list(iter(driver.next_task, None))
