"""Experiments as state machines: no order of events stalls one, or changes its answer.

Real workers and the real dispatcher talk over a made-up network. A seed decides who speaks next,
who joins, who is lost and what is said twice. Each line keeps its order, as on every transport.
"""

import collections
import contextlib
import itertools
import json
import pickle
import random
import types

import msgspec
import pytest
from conftest import slow_case
from greenlet import getcurrent, greenlet

import mrip
from mrip.analyser.warnings import TIMED
from mrip.protocol.messages import Ready, Report, Runs, Stop
from mrip.protocol.tasks import Loss
from mrip.transports import remote
from mrip.transports.base import Transport
from mrip.transports.dispatcher import Dispatcher

MOST_WORKERS, MOST_LOSSES = 4, 3
MOST_EVENTS = 200_000  # a hundred times what these experiments take


class Life(greenlet):
    """A worker's. It gives way after each block, so that no worker runs far ahead in one event."""


class Worker(remote.RemoteLink):
    threads_allowed = False

    def __init__(self, work):
        super().__init__()
        self.inbox, self.outbox = collections.deque(), collections.deque()
        self.on_the_way = collections.deque()  # to its inbox
        self.life = Life(lambda: self.serve(pickle.loads(work)))
        self._network = getcurrent()

    def transmit(self, message):
        self.outbox.append(message)
        self._network.switch()

    def fetch(self, seconds):
        if seconds and not self.inbox:
            self._network.switch()
        return self.inbox.popleft() if self.inbox else None

    def end(self):
        self.inbox = collections.deque([Stop()])
        while self.life:
            self.life.switch()


class Network(Transport):
    def __init__(self, seed, workers, dropped_reports=0.0):
        super().__init__(workers)
        self.random, self.dropped_reports = random.Random(seed), dropped_reports
        self.members, self.losses = [], 0

    def run(self, work, experiment):
        self.work = pickle.dumps(work)
        self.dispatcher = Dispatcher(experiment, lambda worker, x: worker.on_the_way.append(x))
        events = [self.work_on, self.hear, self.tell, self.join, self.lose, self.ask_again]
        weights = [*(self.random.choice([5, 30, 200]) for _ in range(3)), 2, 0.5, 1]
        self.join(None)
        try:
            for count in itertools.takewhile(lambda _: not experiment.done, itertools.count()):
                assert count < MOST_EVENTS, "it stands still"
                self.random.choices(events, weights)[0](self.random.choice(self.members))
                self.dispatcher.tick()  # it raises if nothing is out and nothing is to be given
        finally:
            for worker in self.members:
                worker.end()

    def work_on(self, worker):
        worker.life.switch()

    def hear(self, worker):
        if not worker.outbox:
            return
        message = worker.outbox.popleft()
        if isinstance(message, Runs):  # their time decides the sizes of tasks
            seconds = (message.stop - message.start) * self.random.choice([1e-4, 1e-2, 1.0])
            message = msgspec.structs.replace(message, seconds=seconds)
        is_interim = isinstance(message, Report) and not message.end
        if is_interim and self.random.random() < self.dropped_reports:
            return
        for _ in range(self.random.choice([1, 1, 1, 2])):
            self.dispatcher.receive(worker, message)

    def tell(self, worker):
        if worker.on_the_way:
            worker.inbox += [worker.on_the_way.popleft()] * self.random.choice([1, 1, 1, 2])

    def ask_again(self, worker):
        if worker._serial and worker._serial not in worker._assigned:
            worker.outbox.append(Ready(worker._serial))

    def join(self, _):
        if len(self.members) < MOST_WORKERS:
            self.members.append(Worker(self.work))

    def lose(self, worker):
        if self.losses < MOST_LOSSES:
            self.losses += 1
            self.members.remove(worker)
            worker.end()
            self.dispatcher.lose(worker, Loss("left"))
            self.join(None)


def steady(rep, scale=1.0):
    while True:
        yield scale * rep.rng.exponential(size=1024)
        if isinstance(getcurrent(), Life):
            getcurrent().parent.switch()


def terminating(rep, scale=1.0):
    return scale * rep.rng.uniform(1, 2) + rep.stream(str(scale)).normal(0, 0.1)


VARY = {"vary": {"scale": [1.0, 1.5, 2.0]}}
GOAL = {"maximise": "value", "tolerance": 0.2}
EXPERIMENTS = {
    "run": {"precision": 0.03},
    "sweep": VARY,
    "compare": VARY | {"precision": 0.1},
    "select": VARY | GOAL,
    "search": GOAL | {"over": {"scale": (1.0, 2.0)}, "points": 3},
    "coverage": {"truth": 1.0, "runs": 4, "precision": 0.3},
}
# Their steady replications are one for each worker, so the count of workers must be known.
OF_ONE_SYSTEM = ("run", "sweep")


def outcome(monkeypatch, experiment, model, network=None):
    audit = 0 if experiment == "coverage" else {steady: 30_000, terminating: 300}[model]
    options = EXPERIMENTS[experiment] | {"seed": 1, "audit": audit, "progress": False}
    if network is None:
        return getattr(mrip, experiment)(model, transport="inline", workers=2, **options)
    with monkeypatch.context() as patch:
        patch.setattr("mrip.api.open_transport", lambda *_: contextlib.nullcontext(network))
        # How many checkpoints a worker skips follows from its speed.
        times = itertools.accumulate(iter(lambda: network.random.choice([1e-5, 0.02]), None))
        patch.setattr(remote, "time", types.SimpleNamespace(perf_counter=times.__next__))
        return getattr(mrip, experiment)(model, workers=2, **options)


def answer(fields):
    """Without what tells how it came about."""
    if isinstance(fields, list):
        return list(map(answer, fields))
    if not isinstance(fields, dict):
        return fields
    incidental = ("elapsed", "command", "warnings", "notes")
    return {name: answer(value) for name, value in fields.items() if name not in incidental}


@pytest.mark.parametrize(
    "model", [slow_case(steady), terminating], ids=lambda model: model.__name__
)
@pytest.mark.parametrize("experiment", EXPERIMENTS)
def test_any_order_of_events_gives_the_inline_answer(monkeypatch, experiment, model):
    expected = answer(json.loads(outcome(monkeypatch, experiment, model).to_json()))
    compared = 0
    for seed in range(12):
        workers = 2 if model is steady and experiment in OF_ONE_SYSTEM else None
        found = outcome(monkeypatch, experiment, model, Network(seed, workers)).to_json()
        if TIMED in found:  # a replication was lost twice
            assert workers
            continue
        compared += 1
        assert answer(json.loads(found)) == expected, seed
    assert compared >= 6


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["run", "sweep", "compare", "select", "search"])
def test_reports_that_a_broken_connection_drops_stall_nothing(monkeypatch, experiment):
    for seed in range(4):
        network = Network(seed, None, dropped_reports=0.3)
        assert outcome(monkeypatch, experiment, steady, network).converged


@pytest.mark.parametrize("transport", ["inline", "local"])
def test_an_experiment_without_a_task_or_an_end_is_an_error(monkeypatch, transport):
    monkeypatch.setattr("mrip.sources.ranges.LARGEST_LEAD", 0)  # so it hands nothing out
    with pytest.raises(mrip.MripError, match=r"no task left, and is not done.*fault in mrip"):
        mrip.run(terminating, terminating=True, transport=transport, workers=2, max_time=20)
