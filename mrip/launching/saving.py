"""The file that lets an experiment outlive its process. docs/reference/saving.md has the format."""

import hashlib
import json
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mrip.errors import MripError, UsageError
from mrip.host.logs import say
from mrip.host.reading import read_json
from mrip.host.writing import check_writable, ends_of, replacing
from mrip.launching.driver import Driver
from mrip.launching.experiment import Experiment
from mrip.limits import LARGEST_JSON
from mrip.models.digest import digest
from mrip.models.identity import OPTION, Identity
from mrip.results.comparison import Comparison
from mrip.results.encoding import plain
from mrip.results.result import Result
from mrip.results.sweep import Sweep
from mrip.settings.options import Options, PathLike, Setup
from mrip.settings.plan import Plan
from mrip.sources.store import RunStore
from mrip.stats.methods.independent import IndependentPercentile
from mrip.version import versions

FORMAT = 3
KIND = "mrip saved "  # followed by the experiment's name
LONGEST_PAUSE = 60.0  # seconds between two saves
PAUSE_PER_SAVE = 50  # times as long as the last one took, at least; so they cost 2% of the time
_KEPT = "It was left as it is; name another file to start afresh."

Saved = dict[str, Any]


def _checksum(content: Mapping[str, Any]) -> str:
    """Formats 1 and 2 sorted the keys for it, which takes a second pass over a large file."""
    return _digest_of(json.dumps(content, sort_keys=content["format"] < 3))


def _digest_of(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


def read(path: PathLike, name: str | None = None) -> Saved:
    """The content of a saved experiment of this name, or of any."""
    kind = KIND + (name or "experiment")
    try:
        content = read_json(path)
    except UsageError:
        raise
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except ValueError:
        raise UsageError(f"{path} is damaged, or no {kind}: it is not JSON. {_KEPT}") from None
    if not isinstance(content, dict) or (name and not _serves(content, name)):
        raise UsageError(f"{path} is no {kind}; those are written by --save. {_KEPT}")
    if content.get("format") not in range(1, FORMAT + 1):
        raise UsageError(f"{path} has format {content.get('format')}; upgrade mrip to read it")
    if content.pop("checksum", None) != _checksum(content):
        raise UsageError(f"{path} is damaged: its checksum does not match. {_KEPT}")
    return content


def is_study(saved: Saved) -> bool:
    """Whether it holds terminating runs, which serve any question."""
    return bool(saved.get("bound", {}).get("terminating"))


def _serves(content: dict[str, Any], name: str) -> bool:
    """A coverage study has no runs to share, and no use for any."""
    if content.get("kind") == KIND + name:
        return True
    return str(content.get("kind")).startswith(KIND) and is_study(content) and name != "coverage"


def load(setup: Setup, name: str) -> Saved | None:
    """What there is to resume from, after checking `save` against it."""
    save, resume = setup.save, setup.resume
    same = bool(save and resume and os.path.realpath(save) == os.path.realpath(resume))
    if save and os.path.isfile(save) and not same:
        check_writable(
            save, lambda path: ends_of(path)[0].startswith(b'{"kind": "' + KIND.encode())
        )
        if not setup.overwrite:
            raise UsageError(
                f"{save} exists. Add --resume {save} to continue that experiment, "
                "or --overwrite to replace it."
            )
    is_first_time = same and not os.path.exists(str(resume))
    if not resume or is_first_time:
        return None
    return _with_plain_switches(read(resume, name))


def _with_plain_switches(saved: Saved) -> Saved:
    """Version 0.3 took any value for a switch, and saved it as it came."""
    values, identity = dict(saved["settings"]["values"]), dict(saved.get("identity", {}))
    for name, row in Options.rows().items():
        if row.is_switch and values.get(name) is not None:
            values[name] = bool(values[name])
        if row.is_switch and OPTION + name in identity:
            identity[OPTION + name] = digest(True)
    return saved | {"settings": saved["settings"] | {"values": values}, "identity": identity}


def settings_of(options: Options) -> dict[str, Any]:
    """The options that a resumed experiment takes over."""
    rows = options.rows()
    given = {n: v for n, v in options.given().items() if rows[n].binds or rows[n].inherited}
    # Objects are kept only as text, so a later run has to be given them again.
    lossy = [name for name, value in given.items() if not _is_json(value)]
    return {"values": plain(given), "lossy": lossy}


def goal_of(options: Options) -> dict[str, Any]:
    """The options that say when an estimate is good enough."""
    rows = options.rows()
    return plain({name: value for name, value in options.given().items() if rows[name].inherited})


def _is_json(value: Any) -> bool:
    if isinstance(value, Mapping):
        return all(isinstance(key, str) and _is_json(each) for key, each in value.items())
    if isinstance(value, list | tuple):
        return all(map(_is_json, value))
    return isinstance(value, str | int | float | None) and plain(value) == value


def bound_options(plan: Plan, kinds: set[str]) -> dict[str, Any]:
    """The options that bind only the data of one kind of model."""
    options = plan.options
    if kinds == {"terminating"} and not plan.restarts:
        return {"terminating": True, "max_sim_time": options.max_sim_time}
    if kinds != {"steady"}:
        return {}
    bound: dict[str, Any] = {"terminating": False, "replications": None}
    # Workers keep the ends of such an interval, and not the values.
    if any(isinstance(plan.steady[t].method, IndependentPercentile) for t in plan.named):
        bound |= {"confidence": plan.confidence, "joint": options.joint}
    return bound


def head_of(name: str, model: str, identity: Identity) -> Saved:
    """How the file of an experiment begins."""
    return {"kind": KIND + name, "format": FORMAT, "model": model, "identity": identity}


class Saver:
    """Writes an experiment's state: at once, ever more rarely, and at its end."""

    def __init__(
        self, path: PathLike, head: Saved, bound: dict[str, Any], store: RunStore, estimate: Any
    ) -> None:
        """`bound` holds the options that bind the data which the experiment began with.

        `estimate` is the user's own option, without the estimates that a goal adds.
        """
        self._path, self._head, self._bound = path, head, bound
        self._store, self._estimate = store, estimate
        self._due = 0.0

    def __call__(self, driver: Driver) -> None:
        if driver.elapsed < self._due:
            return
        started = time.perf_counter()
        try:
            self.write(driver.experiment)
        except MripError as error:  # a full disk must not cost the run as well
            say(f"warning: {error}")
        pause = min(driver.elapsed / 4, LONGEST_PAUSE)
        self._due = driver.elapsed + max(
            pause, 0.5, PAUSE_PER_SAVE * (time.perf_counter() - started)
        )

    def write(self, experiment: Experiment) -> None:
        plan = experiment.plan
        bound = self._bound | bound_options(plan, experiment.kinds())
        options = plan.options
        if bound.get("terminating"):  # the next question may have another goal
            is_mistaken = isinstance(experiment.error, UsageError)
            options = replace(options, estimate=None if is_mistaken else self._estimate)
        content = self._head | {
            "settings": settings_of(options),
            "bound": bound,
            "versions": versions(),
            "sites": plan.site_naming,
            "state": experiment.state(),
            "result": plain(_without_tables(experiment.outcome())._fields()),
            "unasked_bytes": self._store.unasked_bytes,
            "runs": self._store.to_json(),
        }
        text = json.dumps(content, allow_nan=False)
        if len(text) > LARGEST_JSON:
            raise UsageError(
                f"cannot write {self._path}: it would be larger than {LARGEST_JSON >> 30} GB, "
                "which is the limit. Its earlier content was kept."
            )
        with replacing(self._path) as file:
            file.write(text.removesuffix("}"))
            file.write(f', "checksum": "{_digest_of(text)}"}}')


def _without_tables(outcome: Any) -> Any:
    """The file holds the runs already."""
    if isinstance(outcome, Result):
        return replace(outcome, table=None)
    if isinstance(outcome, Comparison):
        return replace(outcome, tables={})
    if isinstance(outcome, Sweep):
        points = [replace(each, result=_without_tables(each.result)) for each in outcome.points]
        return replace(outcome, points=points)
    return outcome
