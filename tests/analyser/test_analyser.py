"""The analyser and real workers' reports, joined in memory over a network that misbehaves."""

import contextlib
import functools
import heapq
import itertools
import json
import random
from unittest import mock

import msgspec
import numpy as np
import pytest
from conftest import slow_case
from helpers import inline
from hypothesis import given
from hypothesis import strategies as st

from mrip.errors import ModelError
from mrip.experiments.run import RunRequest, estimation
from mrip.launching.driver import Driver
from mrip.models.finding import find_model
from mrip.protocol.checkpoints import checkpoint
from mrip.protocol.messages import (
    VERSION,
    Ask,
    Output,
    ProtocolError,
    Report,
    RunRange,
    Stream,
    Wanted,
    decode,
    encode,
)
from mrip.protocol.status import Status
from mrip.protocol.tasks import Loss
from mrip.protocol.validity import plausible
from mrip.settings.options import Options
from mrip.sources.state import State, state_from, state_to
from mrip.sources.system import Context
from mrip.transports.remote import QUICK, RemoteLink
from mrip.worker.link import Link, Stopped
from mrip.worker.observing.run_columns import RunColumns, RunResult


class Recorder(Link):
    def __init__(self, limit=None):
        self.messages, self._limit = [], limit

    def send(self, message):
        self.messages.append(decode(encode(message)))
        if len(self.messages) == self._limit:
            raise Stopped

    def poll(self):
        pass


def work(model="mm1", **options):
    params = {"rho": 0.3} if model == "mm1" else None
    return RunRequest().work(find_model(model), Options(params=params, seed=1, **options))


@functools.cache
def messages(limit=220, estimate=None):
    links = [Recorder(limit) for _ in range(3)]
    for stream, link in enumerate(links):
        with contextlib.suppress(Stopped):
            work(estimate=estimate).perform(Stream(0, stream), link)
    return [link.messages for link in links]


def driver_of(work, workers):
    return Driver(functools.partial(estimation, work, 0), Context(workers))


def outcome(own, arriving):
    driver = driver_of(own, 3)
    tasks = [driver.next_task() for _ in range(3)]
    for message in arriving:
        driver.receive(tasks[message.stream], message)
    driver.stop(Status.STOPPED)
    if driver.experiment.error:
        raise driver.experiment.error
    return driver.experiment.outcome()


def one_run(rep):
    return rep.rng.random()


@given(st.integers())
def test_lockstep_ignores_interleaving_and_repeats(seed):
    rng, queues = random.Random(seed), [list(each) for each in messages()]
    own, arriving = work(precision=0.08), []
    while queues := [queue for queue in queues if queue]:
        arriving += [rng.choice(queues).pop(0)]
        arriving += rng.sample(arriving, rng.random() < 0.3)
    expected = outcome(own, [message for each in messages() for message in each])
    assert expected.converged and outcome(own, arriving) == expected


BOUNDED = {"min_observations": 100, "precision": 0.2, "max_observations": 400}


@pytest.mark.slow
@given(st.integers())
def test_terminating_runs_ignore_their_order_and_lost_tasks(seed):
    rng, own = (
        random.Random(seed),
        work(one_run, terminating=True, **BOUNDED),
    )
    driver, out = driver_of(own, 3), []
    while not driver.done:
        out += filter(None, (driver.next_task() for _ in range(rng.randint(1, 4))))
        task, link = out.pop(rng.randrange(len(out))), Recorder()
        if rng.random() < 0.1:
            driver.lost(task, Loss("left"))
        else:
            own.perform(task, link)
            driver.receive(task, link.messages[-1])
    expected = inline(one_run, **BOUNDED)
    assert driver.experiment.outcome().estimates == expected.estimates and expected.converged


def test_a_run_that_crashes_twice_is_named_and_one_whose_host_leaves_is_not():
    driver = driver_of(work(one_run, terminating=True), 1)
    for loss in [Loss("left")] * 5 + [Loss("was killed", crashed=True)] * 2:
        assert driver.next_task() == RunRange(0, 0, 1)
        driver.lost(RunRange(0, 0, 1), loss)
    assert "run 0 was tried again" in str(driver.experiment.error)


@given(st.integers(), st.floats(0.05, 1))
def test_free_pace_pools_each_newest_report_exactly_once(seed, delivered):
    rng, plan = random.Random(seed), work(precision=1e-6, pace="free")
    arriving = [
        m for each in messages() for m in each for _ in range(2) if rng.random() < delivered
    ]
    rng.shuffle(arriving)
    newest = {m.stream: m for m in sorted(arriving, key=lambda m: m.count)}
    result = outcome(plan, arriving)
    assert result.estimates == outcome(plan, newest.values()).estimates
    assert result.observations == sum(m.count for m in newest.values())


def test_a_lost_workers_last_report_stays_once_and_its_successor_has_a_fresh_stream():
    driver = driver_of(work(precision=1e-6), 3)
    first, second, _ = (driver.next_task() for _ in range(3))
    last = messages()[0][100]
    driver.receive(first, last)
    driver.lost(first, Loss("left"))
    assert driver.next_task() == first  # it is made again, but only once
    driver.lost(first, Loss("left"))
    assert driver.next_task().number == 3
    driver.lost(second, Loss("left"))
    assert driver.next_task().number == 1  # it had given nothing
    driver.receive(first, messages()[0][120])
    driver.stop(Status.STOPPED)
    assert driver.experiment.outcome().replications == [{"stream": 0, "observations": last.count}]


@given(st.binary(min_size=1, max_size=60), st.integers(1, 200))
def test_bytes_that_are_no_message_raise_a_protocol_error(junk, cut):
    good = encode(messages()[0][50])
    assert decode(encode(Ask(True))) == Ask(True)
    for bad in (good + junk, good[:-cut], bytes([VERSION]) + b"\xc1" + junk):
        with pytest.raises(ProtocolError, match="malformed"):
            decode(bad)
    with pytest.raises(ProtocolError, match="version"):
        decode(bytes([VERSION + 1]) + good[1:])


def test_numpy_scalars_are_sent_and_saved_as_plain_ones():
    output = Output(np.uint8(3), constant=np.float32(0.5), cycle=np.longdouble(2))
    report = Report(np.int32(1), np.int64(3), {np.str_("x"): output}, time=np.float64("inf"))
    plain = Report(1, 3, {"x": Output(3, constant=0.5, cycle=2.0)}, time=float("inf"))
    assert decode(encode(report)) == plain
    assert decode(encode(Ask(np.True_))) == Ask(True)
    assert state_from(json.loads(json.dumps(state_to(State([report]))))) == State([plain])


def damage(value, rng):
    if not (isinstance(value, list | tuple | dict) and value) or rng.random() < 0.1:
        return rng.choice([0, -1, -1.0, 0.0, float("nan"), float("inf"), 1e308, [], {}, "", None])
    copy = dict(value) if isinstance(value, dict) else list(value)
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[key] = damage(copy[key], rng)
    return copy


@pytest.mark.parametrize("estimate", ["wait", slow_case("wait:p90")])
def test_damaged_reports_are_refused_or_do_no_harm(estimate):
    rng, own = random.Random(1), work(estimate=estimate, pace="free")
    good = [each[-1] for each in messages(100, estimate)]
    assert all(plausible(own.plan, Stream(0, report.stream), report) for report in good)
    refused = 0
    for _ in range(1500):
        parts = list(msgspec.to_builtins(good[0]))
        parts[3] = damage(parts[3], rng)
        with contextlib.suppress(ProtocolError):
            report = decode(bytes([VERSION]) + msgspec.msgpack.encode(parts))
            assert isinstance(report, Report)
            if plausible(own.plan, Stream(0, report.stream), report):
                assert outcome(own, [report, *good[1:]]).to_json()
            else:
                refused += 1
    assert refused > 100


def test_twins_of_unequal_length_are_refused():
    one = messages()[0]
    twin = [msgspec.structs.replace(report, stream=1) for report in one[:120]]
    with pytest.raises(ModelError, match="identical"):
        outcome(work(precision=1e-6, pace="free"), one + twin)


class Hurried(RemoteLink):
    def poll(self):
        pass


@given(st.floats(1, 1e9), st.integers(64, 10**6).map(checkpoint))
def test_a_worker_skips_only_quick_checkpoints_that_nobody_needs(speed, wanted):
    link, counts = Hurried(), [0]
    link._take(Wanted(wanted))
    with mock.patch("mrip.transports.remote.time") as clock:
        clock.perf_counter = lambda: counts[-1] / speed
        while counts[-1] < 2 * wanted:
            counts.append(link.due(counts[-1]))
    skips = [(a, b) for a, b in itertools.pairwise(counts) if b != checkpoint(a + 1)]
    assert wanted in counts and {2**k for k in range(5, wanted.bit_length())} <= set(counts)
    assert all(b <= wanted and (b - a) / speed <= 2 * QUICK for a, b in skips)
    assert skips or speed < 1e4


@pytest.mark.parametrize("workers", [2, 8])
def test_workers_reach_the_end_of_a_fixed_count_together(workers):
    """In a simulated clock, with runs of 2 ms."""
    work = RunRequest().work(
        find_model(lambda rep: 1.0), Options(replications=1500 * workers, seed=1)
    )
    driver, ends, busy = driver_of(work, workers), [], []

    def hand_out(now):
        if task := driver.next_task():
            heapq.heappush(busy, (now + 0.002 * (task.stop - task.start), task.start, task))
        else:
            ends.append(now)

    for _ in range(workers):
        hand_out(0.0)
    while busy:
        now, _, task = heapq.heappop(busy)
        columns = RunColumns(task.start)
        for number in range(task.start, task.stop):
            columns.add(RunResult({"value": random.Random(number).random()}))
        driver.receive(task, columns.message(0.002 * (task.stop - task.start)))
        hand_out(now)
    assert driver.experiment.outcome().status == "complete"
    assert max(ends) - min(ends) < 0.01 * max(ends)
