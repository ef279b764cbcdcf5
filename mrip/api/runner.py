"""Conducts one run on a transport: resuming, progress, saving and signals."""

import json
import signal
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from mrip.api import saved
from mrip.api.jobs import ModelChoice, prepare
from mrip.api.progress import Display, Talk, Watcher
from mrip.core.analyser import Analyser, State
from mrip.core.options import Options
from mrip.core.result import Interrupted, Result, plain
from mrip.core.streams import fresh_seed
from mrip.core.supervisor import Signals, Supervisor
from mrip.core.worker import Job
from mrip.errors import UsageError
from mrip.transports import Transport

T = TypeVar("T")


def settle(
    transport: Transport, given: Callable[[], Options], load: Callable[[], dict[str, Any] | None]
) -> tuple[Options, dict[str, Any] | None]:
    """The same options in every process, with a seed; and, in the leader, the run to resume."""
    options = transport.agree(given)
    earlier = None

    def decide() -> str:
        nonlocal earlier
        earlier = load()
        seed = fresh_seed() if options.seed is None else options.seed
        return json.dumps([seed, earlier and earlier["settings"]])

    seed, inherited = json.loads(transport.share(decide))
    if inherited:
        return transport.agree(lambda: saved.inherit(options, inherited)), earlier
    return replace(options, seed=seed), None


def conduct(
    transport: Transport,
    model: ModelChoice,
    given: Callable[[], Options],
    files: saved.Files,
    talk: Talk,
) -> Result:
    options, earlier = settle(transport, given, files.load)
    job = transport.agree(lambda: prepare(model, options))
    signals, display = Signals(), Display(talk.progress)

    def begin() -> Supervisor:
        state = State() if files.save else None
        if earlier:
            saved.check_same(saved.describe_job(job), earlier, files.resume)
            state = saved.state_from(earlier["state"])
        supervisor = supervise(transport, job, state, signals)
        if display.active:
            supervisor.watchers.append(Watcher(display))
        talk.warn(job.plan.notes)
        if files.save:
            saver = saved.Saver(files.save, job)
            saver.write(supervisor)  # a place that cannot be written shows now, not hours later
            supervisor.watchers.append(saver)
        return supervisor

    with signals.caught():
        try:
            result = Result.from_json(drive(transport, job, begin))
        finally:
            display.close()
    if transport.leader:
        talk.warn(note for note in result.warnings if note not in job.plan.notes)
    return unless_interrupted(result, result.status == "interrupted", signals)


def supervise(transport: Transport, job: Job, state: State | None, signals: Signals) -> Supervisor:
    budget = job.plan.options.max_observations
    if budget is not None and budget < transport.workers:
        raise UsageError(f"max_observations is {budget}, less than one for each of the workers")
    return Supervisor(Analyser(job.plan, job.model.name, state), signals)


def drive(transport: Transport, job: Job, begin: Callable[[], Supervisor]) -> str:
    """Run `job` under the supervisor that `begin` makes in the leader; gives the result's JSON."""
    supervisor = transport.agree(lambda: begin() if transport.leader else None)
    if supervisor is None:
        transport.run(job, None)
        return transport.share(str)

    def lead() -> str:
        try:
            transport.run(job, supervisor)
        finally:
            supervisor.finish()
        return supervisor.result().to_json()

    return transport.share(lead)


def call_text(function: str, first: Any, keywords: Mapping[str, Any]) -> str:
    """A Python call that repeats a run."""
    shown = repr(first) if isinstance(first, str | list) else getattr(first, "__name__", "…")
    default = vars(Options())
    given = {k: plain(v) for k, v in keywords.items() if plain(v) != default.get(k)}
    return f"mrip.{function}({', '.join([shown, *(f'{k}={v!r}' for k, v in given.items())])})"


def unless_interrupted(outcome: T, interrupted: bool, signals: Signals) -> T:
    if interrupted:
        raise Interrupted(outcome, signals.received or signal.SIGINT)
    return outcome


def telling(transport: Transport, action: Callable[[], T]) -> T:
    """Do `action` on the transport; if it is interrupted, print what it had found."""
    with transport:
        try:
            return action()
        except Interrupted as interruption:
            if transport.leader:
                print(interruption.result, file=sys.stderr)
            raise
