"""The analyser and real workers' reports, joined in memory over a network that misbehaves."""

import contextlib
import functools
import itertools
import random
from unittest import mock

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mrip.api.jobs import prepare
from mrip.core.analyser import Analyser
from mrip.core.link import QUICK, Link, RemoteLink, Stopped
from mrip.core.options import Options
from mrip.core.protocol import Assignment, ProtocolError, Report, decode, encode
from mrip.core.schedule import checkpoint
from mrip.core.validity import plausible
from mrip.errors import ModelError


class Recorder(Link):
    def __init__(self, limit):
        self.messages, self._limit = [], limit

    def send(self, message):
        self.messages.append(decode(encode(message)))
        if len(self.messages) == self._limit:
            raise Stopped

    def poll(self):
        pass


def job(model="mm1", **options):
    return prepare(model, Options({"rho": 0.3} if model == "mm1" else None, seed=1, **options))


@functools.cache
def messages(model="mm1", limit=180, estimate=None):
    links = [Recorder(limit) for _ in range(3)]
    for stream, link in enumerate(links):
        job(model, estimate=estimate)(Assignment(stream, 3), link)
    return [link.messages for link in links]


def outcome(plan, arriving):
    analyser = Analyser(plan)
    analyser.assign(3)
    for message in arriving:
        analyser.receive(message)
    analyser.stop("stopped")
    return analyser.result()


def one_run(rep):
    return rep.rng.random()


@given(st.integers(), st.sampled_from(["mm1", one_run]))
def test_lockstep_ignores_interleaving_and_repeats(seed, model):
    rng, queues = random.Random(seed), [list(each) for each in messages(model)]
    plan, arriving = job(model, precision=0.08).plan, []
    while queues := [queue for queue in queues if queue]:
        arriving += [rng.choice(queues).pop(0)]
        arriving += rng.sample(arriving, rng.random() < 0.3)
    expected = outcome(plan, [message for each in messages(model) for message in each])
    assert expected.converged and outcome(plan, arriving) == expected


@given(st.integers(), st.floats(0.05, 1))
def test_free_pace_pools_each_newest_report_exactly_once(seed, delivered):
    rng, plan = random.Random(seed), job(precision=1e-6, pace="free").plan
    arriving = [
        m for each in messages() for m in each for _ in range(2) if rng.random() < delivered
    ]
    rng.shuffle(arriving)
    newest = {m.stream: m for m in sorted(arriving, key=lambda m: m.count)}
    result = outcome(plan, arriving)
    assert result.estimates == outcome(plan, newest.values()).estimates
    assert result.observations == sum(m.count for m in newest.values())


def test_a_lost_workers_last_report_stays_once_and_its_successor_has_a_fresh_stream():
    analyser = Analyser(job(precision=1e-6).plan)
    first, second, _ = analyser.assign(3)
    last = messages()[0][100]
    analyser.receive(last)
    assert analyser.replace(first, "lost").stream == 3
    assert analyser.replace(second, "lost").stream == 1  # it had given nothing
    analyser.receive(messages()[0][120])
    analyser.stop("stopped")
    assert analyser.result().replications == [{"stream": 0, "observations": last.count}]


@given(st.binary(max_size=60))
def test_any_bytes_decode_or_raise_a_protocol_error(data):
    with contextlib.suppress(ProtocolError):
        assert decode(encode(decode(b"\x01" + data))) is not None
    with pytest.raises(ProtocolError, match="version"):
        decode(b"\x02" + data)


def damage(value, rng):
    if not (isinstance(value, list | tuple | dict) and value) or rng.random() < 0.1:
        return rng.choice([0, -1, -1.0, 0.0, float("nan"), float("inf"), 1e308, [], {}, "", None])
    copy = dict(value) if isinstance(value, dict) else list(value)
    key = rng.choice(list(copy) if isinstance(copy, dict) else range(len(copy)))
    copy[key] = damage(copy[key], rng)
    return copy


@pytest.mark.parametrize("estimate", ["wait", "wait:p90"])
def test_damaged_reports_are_refused_or_do_no_harm(estimate):
    rng, plan = random.Random(1), job(estimate=estimate, pace="free").plan
    good = [each[-1] for each in messages("mm1", 100, estimate)]
    assert all(plausible(plan, report) for report in good)
    refused = 0
    for _ in range(1500):
        parts = list(msgspec.to_builtins(good[0]))
        parts[3] = damage(parts[3], rng)
        with contextlib.suppress(ProtocolError):
            report = decode(b"\x01" + msgspec.msgpack.encode(parts))
            assert isinstance(report, Report)
            if plausible(plan, report):
                assert outcome(plan, [report, *good[1:]]).to_json()
            else:
                refused += 1
    assert refused > 100


def test_twins_of_unequal_length_are_refused():
    one = messages()[0]
    twin = [msgspec.structs.replace(report, stream=1) for report in one[:120]]
    with pytest.raises(ModelError, match="identical"):
        outcome(job(precision=1e-6, pace="free").plan, one + twin)


class Hurried(RemoteLink):
    def poll(self):
        pass


@given(st.floats(1, 1e9), st.integers(64, 10**6).map(checkpoint))
def test_a_worker_skips_only_quick_checkpoints_that_nobody_needs(speed, wanted):
    link, counts = Hurried(), [0]
    link.wanted = wanted
    with mock.patch("mrip.core.link.time") as clock:
        clock.monotonic = lambda: counts[-1] / speed
        while counts[-1] < 2 * wanted:
            counts.append(link.due(counts[-1]))
    skips = [(a, b) for a, b in itertools.pairwise(counts) if b != checkpoint(a + 1)]
    assert wanted in counts and {2**k for k in range(5, wanted.bit_length())} <= set(counts)
    assert all(b <= wanted and (b - a) / speed <= 2 * QUICK for a, b in skips)
    assert skips or speed < 1e4
