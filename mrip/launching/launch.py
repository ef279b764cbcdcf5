"""Puts an experiment on a transport, with resuming, progress, saving and signals."""

import contextlib
import functools
import json
import signal
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from mrip.errors import Interrupted, MripError, UsageError
from mrip.host import hashing
from mrip.host.logs import silenced
from mrip.host.processes import Signals
from mrip.host.writing import check_writable, is_marked, locked
from mrip.launching import format_1, resuming, saving
from mrip.launching.driver import Driver
from mrip.launching.experiment import Experiment, Request
from mrip.launching.progress import Console
from mrip.models.digest import digest
from mrip.models.finding import ModelChoice, find_model
from mrip.models.identity import OPTION, Identity, differences, identify, listed
from mrip.randomness.streams import fresh_seed
from mrip.results.point import point_name
from mrip.results.reading import outcome_from
from mrip.results.runs import write_runs
from mrip.settings.options import Options, Setup
from mrip.sources.store import RunStore
from mrip.sources.system import Context
from mrip.transports.base import Transport
from mrip.worker.simulations import Simulations


class Launch:
    """One experiment, from its options to its outcome. Under MPI every rank goes through it."""

    def __init__(
        self, request: Request[Any], setup: Setup, transport: Transport, console: Console
    ) -> None:
        self._request, self._setup = request, setup
        self._transport, self._console = transport, console
        self._signals = Signals()
        self._saved: saving.Saved | None = None
        self._store: RunStore | None = None
        self._site_naming: str | None = None  # of the saved runs' controls
        self._unsaved: MripError | None = None  # why the last save failed
        self._warnings: list[str] = []
        self._given = self._settled = Options()

    def run(self, model: ModelChoice, given: Callable[[], Options]) -> Any:
        transport = self._transport
        with contextlib.ExitStack() as self._stack:
            self._given = transport.agree(lambda: self._checked(given()))
            options = self._settled = self._settle(self._given)
            work = transport.agree(lambda: self._prepare(model, options))
            if transport.many_callers and not self._setup.allow_changes:
                self._refuse_different_ranks(work)
            self._stack.enter_context(self._signals.caught())
            self._stack.callback(self._console.close)
            driver = transport.agree(lambda: self._begin(work) if transport.leader else None)
            outcome = self._finish(work, driver)
        if transport.leader:
            self._console.warn(getattr(outcome, "warnings", ()))
        if self._signals.received or getattr(outcome, "status", "") == "interrupted":
            raise Interrupted(outcome, self._signals.received or signal.SIGINT)
        if not getattr(outcome, "complete", True) and not transport.leader:
            raise Interrupted(outcome, signal.SIGINT)
        return outcome

    def implied(self, outcome: Any) -> dict[str, Any]:
        """The options that a saved file, chance and the clock supplied. A repeat must give them."""
        given = self._given.given()
        implied = self._settled.given() | {"audit": getattr(outcome, "audit", "") or None}
        return {k: value for k, value in implied.items() if k not in given and value is not None}

    def _checked(self, options: Options) -> Options:
        for name in options.given().keys() | self._setup.given().keys():
            if name in self._request.arguments.refused:
                raise UsageError(f"{name} has no effect on {self._request.name}; leave it out")
        return options

    def _settle(self, options: Options) -> Options:
        """The same options in every process, with a seed and with what a saved file adds."""

        def decide() -> str:
            if self._setup.runs_csv:
                check_writable(self._setup.runs_csv, is_marked)
            if self._setup.save:
                self._stack.enter_context(locked(self._setup.save))
            saved = self._saved = saving.load(self._setup, self._request.name)
            if saved and saved["format"] == 1:
                saved = self._saved = format_1.upgrade(saved)
            seed = fresh_seed() if options.seed is None else options.seed
            if not saved:
                return json.dumps([seed, None, None])
            inherited = {name: saved[name] for name in ("kind", "settings", "bound")}
            return json.dumps([seed, inherited, resuming.site_naming(saved)])

        seed, saved, self._site_naming = json.loads(self._transport.share(decide))
        if saved:
            name, varied = self._request.name, self._request.given.varied()
            return self._transport.agree(lambda: resuming.inherit(options, saved, name, varied))
        return replace(options, seed=seed)

    def _prepare(self, model: ModelChoice, options: Options) -> Simulations:
        with silenced(options.quiet):
            work = self._request.work(find_model(model), options)
        if self._site_naming:
            work.plan.site_naming = self._site_naming
        work.plan.keeps_arrays = bool(self._setup.save)
        return work

    def _identity(self, work: Simulations) -> Identity:
        own = {OPTION + name: digest(value) for name, value in self._request.binding().items()}
        return identify(work.model, work.plan, work.plan.options.params or {}) | own

    def _refuse_different_ranks(self, work: Simulations) -> None:
        options = work.plan.options
        identity = self._identity(work) | {
            "the varied parameters": digest(list(work.variations)),
            OPTION + "max_sim_time": digest(options.max_sim_time),
        }
        leaders = json.loads(self._transport.share(lambda: json.dumps(identity)))

        def compare() -> None:
            if different := differences(leaders, identity):
                raise UsageError(
                    f"the MPI ranks differ in {listed(different)}, so their results cannot be "
                    "pooled. Make it the same on every rank: seed what is random, or broadcast "
                    "it. If it cannot affect the results, give --allow-changes."
                )

        self._transport.agree(compare)

    def _begin(self, work: Simulations) -> Driver:
        setup, saved = self._setup, self._saved
        identity = self._identity(work) if saved or setup.save else {}
        state = None
        if saved:
            resumed = resuming.resume(saved, self._request.name, work, identity, setup)
            state, self._store, self._warnings = resumed.state, resumed.store, resumed.warnings
        elif setup.save:
            self._store = RunStore()
        if self._store:
            self._store.saving = bool(setup.save)
        hash_alike = self._transport.starts_workers or hashing.is_shared()
        if not hash_alike and work.survey().uses_sets:
            self._warnings.append(hashing.WARNING)
        context = Context(
            self._transport.workers,
            state,
            bool(setup.save),
            bool(setup.runs_csv),
            store=self._store,
        )
        driver = Driver(
            functools.partial(self._request.begin, work),
            context,
            self._signals,
            warn=lambda warning: self._console.warn([warning]),
            timing_tasks=self._request.tasks_are_runs,
        )
        self._console.warn([*work.plan.caveats, *self._warnings])
        if self._console.showing:
            driver.watchers.append(lambda _: self._console.offer(driver.experiment.progress))
        if setup.runs_csv:
            driver.watchers.append(_refuse_table_of_steady_state)
        if setup.save:
            bound = saved["bound"] if saved else {}
            assert self._store
            head = saving.head_of(self._request.name, work.model.name, identity)
            self._saver = saving.Saver(setup.save, head, bound, self._store, self._settled.estimate)
            self._saver.write(driver.experiment)  # a place that cannot be written shows now
            driver.watchers.append(self._saver)
            driver.at_end = lambda: self._save_last(driver.experiment)
        return driver

    def _finish(self, work: Simulations, driver: Driver | None) -> Any:
        transport, request = self._transport, self._request
        if driver is None:
            transport.run(work, None)
            return request.received(outcome_from(json.loads(transport.share(str))))
        outcomes = []

        def lead() -> str:
            outcomes.append(self._lead(work, driver))
            return outcomes[0].to_json() if transport.many_callers else ""

        transport.share(lead)
        return outcomes[0]

    def _lead(self, work: Simulations, driver: Driver) -> Any:
        error = None
        try:
            self._transport.run(work, driver)
        except MripError as failure:
            error = failure
        finally:
            driver.conclude()
        experiment = driver.experiment
        error = error or driver.error or self._unsaved
        outcome = experiment.outcome()
        if self._setup.runs_csv:
            unwritten = self._write_runs(experiment)
            error = error or unwritten
        if error:
            error.result = outcome if self._worth_showing(error, outcome) else None
            raise error
        self._tell_of_saving(outcome)
        return outcome

    def _tell_of_saving(self, outcome: Any) -> None:
        warnings = [*self._warnings, *(self._store.warnings if self._store else ())]
        if isinstance(getattr(outcome, "warnings", None), list):
            outcome.warnings[:0] = warnings
        self._console.warn(warnings)
        if self._store and isinstance(getattr(outcome, "notes", None), list):
            outcome.notes.extend([*self._store.notes(), *self._notes_on_parameters()])

    def _notes_on_parameters(self) -> list[str]:
        """In a study, one who leaves them out may well mean the model's defaults."""
        params = self._settled.params
        if self._given.params is not None or not (params and saving.is_study(self._saved or {})):
            return []
        return [f"As in the saved experiment, {point_name(params)}."]

    def _save_last(self, experiment: Experiment) -> None:
        """Unlike those on the way, the last save has no successor to make up for it."""
        try:
            self._saver.write(experiment)
        except MripError as error:
            if experiment.error:
                self._console.warn([str(error)])
            self._unsaved = MripError(str(error))

    def _write_runs(self, experiment: Experiment) -> MripError | None:
        assert self._setup.runs_csv
        try:
            if tables := list(experiment.tables()):
                write_runs(self._setup.runs_csv, tables)
        except UsageError as error:
            return MripError(str(error))
        return None

    def _worth_showing(self, error: MripError, outcome: Any) -> bool:
        made = getattr(outcome, "observations", 1)
        return not isinstance(error, UsageError) and made > 0


def _refuse_table_of_steady_state(driver: Driver) -> None:
    if "steady" in driver.experiment.kinds():
        raise UsageError("runs_csv needs a terminating model, and this one runs in steady state")
