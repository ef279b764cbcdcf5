"""Runs every point of a grid of parameters to precision, on one crew of workers."""

import itertools
import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mrip.api import saved
from mrip.api.grid import Point, Sweep, point_name, point_notes
from mrip.api.jobs import ModelChoice, prepare
from mrip.api.progress import Display, Talk, Watcher, warn
from mrip.api.runner import call_text, drive, settle, supervise, telling, unless_interrupted
from mrip.core.options import Options
from mrip.core.result import Result, plain
from mrip.core.supervisor import Signals, Supervisor
from mrip.core.worker import Job
from mrip.errors import MripError, UsageError
from mrip.transports import Transport
from mrip.transports.choice import open_transport

KIND = "mrip saved sweep"
Grid = Mapping[str, Iterable[Any]]


def sweep(
    model: ModelChoice,
    *,
    vary: Grid,
    workers: int | None = None,
    transport: str | None = None,
    save: saved.PathLike | None = None,
    resume: saved.PathLike | None = None,
    overwrite: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Sweep:
    """Run `model` to precision at every combination of the values in `vary`.

    All points use one seed, so each equals a `run` of its own, and budgets apply to each. A point
    that fails keeps its error, and the others go on. With `save`, finished points are kept, and
    `resume` skips them. The other arguments are those of `run`.
    """
    own = ("vary", "workers", "transport", "save", "resume", "overwrite", "progress")
    crew, files = open_transport(transport, workers), saved.Files(save, resume, overwrite)
    sweeper = Sweeper(crew, model, files, Talk.of(progress))
    found = telling(crew, lambda: sweeper.run(lambda: Options.of(options, own), vary))
    given = options | {"vary": vary, "seed": found.seed, "workers": crew.workers}
    return replace(found, command=call_text("sweep", model, given))


def grid(vary: Grid, fixed: Mapping[str, Any]) -> list[dict[str, Any]]:
    if not isinstance(vary, Mapping) or not vary:
        raise UsageError("say what to vary, as in vary={'rho': [0.5, 0.9]} or --vary rho=0.5,0.9")
    axes = {}
    for name, values in vary.items():
        listed = (
            list(values) if isinstance(values, Iterable) and not isinstance(values, str) else []
        )
        if not listed:
            raise UsageError(f"vary needs a list of values for {name}, not {values!r}")
        if name in fixed:
            raise UsageError(f"{name} is both set and varied; leave one of the two out")
        axes[name] = [v.item() if isinstance(v, np.generic) else v for v in listed]
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


class Sweeper:
    def __init__(
        self, transport: Transport, model: ModelChoice, files: saved.Files, talk: Talk
    ) -> None:
        self._transport, self._model, self._files, self._talk = transport, model, files, talk
        self._signals, self._display = Signals(), Display(talk.progress)
        self._kept: dict[str, Point] = {}

    def run(self, given: Callable[[], Options], vary: Grid) -> Sweep:
        transport = self._transport
        options, earlier = settle(transport, given, lambda: self._files.load(KIND))
        places = transport.agree(lambda: grid(vary, options.params or {}))
        jobs = transport.agree(lambda: self._jobs(options, places))
        first = next(job for job in jobs if isinstance(job, Job))
        self._about = transport.agree(lambda: self._describe(first, options, earlier))
        self._seed = first.plan.seed
        if self._files.resume or self._files.save:
            kept = Sweep.from_json(transport.share(lambda: self._begin(earlier)))
            self._kept = {_key(point.params): point for point in kept}
        points = []
        with self._signals.caught():
            for number, (params, job) in enumerate(zip(places, jobs, strict=True), 1):
                title = f"point {number} of {len(places)} ({point_name(params)}): "
                point = self._kept.get(_key(params)) or self._point(params, job, title)
                points.append(replace(point, params=params))
                if point.result is not None and point.result.status == "interrupted":
                    return unless_interrupted(Sweep(points, self._seed, False), True, self._signals)
        return Sweep(points, self._seed)

    def _jobs(self, options: Options, places: list[dict[str, Any]]) -> list[Job | UsageError]:
        jobs: list[Job | UsageError] = []
        for params in places:
            try:
                jobs.append(
                    prepare(
                        self._model, replace(options, params={**(options.params or {}), **params})
                    )
                )
            except UsageError as error:
                jobs.append(error)
        if isinstance(jobs[0], UsageError) and not any(isinstance(job, Job) for job in jobs):
            raise jobs[0]
        return jobs

    def _describe(
        self, job: Job, options: Options, earlier: dict[str, Any] | None
    ) -> dict[str, Any]:
        if not (self._files.save or earlier):
            return {}
        about = saved.describe_job(job) | {"settings": saved.settings(options)}
        if earlier:
            saved.check_same(about, earlier, self._files.resume)
        return about

    def _begin(self, earlier: dict[str, Any] | None) -> str:
        """The finished points that still meet what is asked."""
        if earlier and earlier["settings"] == self._about["settings"]:
            points = Sweep.from_json(json.dumps(earlier["result"])).points
            self._kept = {_key(point.params): point for point in points}
        self._save()
        return Sweep(list(self._kept.values()), self._seed).to_json()

    def _point(self, params: dict[str, Any], job: Job | UsageError, title: str) -> Point:
        def begin() -> Supervisor:
            assert isinstance(job, Job)
            supervisor = supervise(self._transport, job, None, self._signals)
            supervisor.watchers += [Watcher(self._display, title)] * self._display.active
            return supervisor

        try:
            if isinstance(job, UsageError):
                raise job
            point = Point(params, Result.from_json(drive(self._transport, job, begin)))
        except MripError as error:
            point = Point(params, None, str(error))
        finally:
            self._display.close()
        if self._transport.leader:
            self._talk.warn(point_notes(point))
            if point.result is not None and point.result.converged:
                self._kept[_key(params)] = point
                self._save(forgiving=True)
        return point

    def _save(self, forgiving: bool = False) -> None:
        if self._files.save:
            result = json.loads(Sweep(list(self._kept.values()), self._seed).to_json())
            try:
                saved.seal(self._files.save, KIND, self._about | {"result": result})
            except MripError as error:
                if not forgiving:
                    raise
                warn([str(error)])


def _key(params: Mapping[str, Any]) -> str:
    return json.dumps(plain(params), sort_keys=True)
