"""The file that lets an experiment outlive its process. docs/saving.md describes the format."""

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
from mrip.host.writing import check_writable, ends_of, write_text
from mrip.launching.driver import Driver
from mrip.launching.experiment import Experiment
from mrip.models.digest import digest
from mrip.models.identity import OPTION, PARAMETER, Identity, listed
from mrip.randomness import sites
from mrip.results.encoding import plain
from mrip.settings.options import Options, PathLike, Setup
from mrip.settings.plan import Plan
from mrip.stats.methods.independent import IndependentPercentile
from mrip.version import versions

FORMAT = 2
KIND = "mrip saved "  # followed by the experiment's name
LONGEST_PAUSE = 60.0  # seconds between two saves
# Giving any of these anew replaces them all, since together they say when to stop.
_WHEN_TO_STOP = ("precision", "abs_precision", "replications")
_KEPT = "It was left as it is; name another file to start afresh."

Saved = dict[str, Any]


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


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
    if not isinstance(content, dict) or (name and content.get("kind") != kind):
        raise UsageError(f"{path} is no {kind}; those are written by --save. {_KEPT}")
    if content.get("format") not in range(1, FORMAT + 1):
        raise UsageError(f"{path} has format {content.get('format')}; upgrade mrip to read it")
    if content.pop("checksum", None) != _checksum(content):
        raise UsageError(f"{path} is damaged: its checksum does not match. {_KEPT}")
    return content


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


def inherit(options: Options, saved: Saved) -> Options:
    """`options`, with what was not given taken from a saved experiment."""
    given = options.given()
    values = {**saved["settings"]["values"], **saved["bound"]}
    if any(name in given for name in _WHEN_TO_STOP):
        values = {name: value for name, value in values.items() if name not in _WHEN_TO_STOP}
    if "min_observations" in given or "max_observations" in given:
        values.pop("replications", None)
    if "replications" in given:
        values.pop("min_observations", None)
    taken = {name: value for name, value in values.items() if name not in given}
    for name in taken.keys() & set(saved["settings"]["lossy"]):
        raise UsageError(f"the saved experiment's {name} holds objects; pass the same {name} again")
    return replace(options, **{name: value for name, value in taken.items() if value is not None})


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


def site_naming(saved: Saved) -> str | None:
    """How the saved runs name the places that draw, if they have controls."""
    if not (saved["settings"]["values"].get("controls") and saved["bound"].get("terminating")):
        return None  # a steady replication has fitted its own
    return saved.get("sites") or sites.by_bytecode(saved["versions"]["python"])


def about_lost_controls(plan: Plan) -> list[str]:
    """A warning, if this Python cannot name the places that draw as the saved runs do."""
    if plan.site_naming in sites.namings():
        return []
    remedy = "that version"
    if plan.site_naming == sites.BY_SOURCE:
        remedy = "Python 3.11 or later, without -X no_debug_ranges"
    return [
        f"further runs gain nothing from controls, since the saved ones know each draw by its "
        f"place in the {plan.site_naming}. The intervals hold. For the gain, resume on {remedy}"
    ]


def refuse_changes(saved: Saved, changed: list[str], plan: Plan, setup: Setup) -> list[str]:
    """Refuse a saved experiment whose identity has these `changed` parts; gives warnings."""
    kept = f"{setup.resume} was left as it is; name another file to start afresh"
    options = [name.removeprefix(OPTION) for name in changed if name.startswith(OPTION)]
    now = plain(plan.options.given())
    options += [name for name, value in saved["bound"].items() if now.get(name) != value]
    for name in options:
        before = {**saved["settings"]["values"], **saved["bound"]}.get(name)
        if before is None and now.get(name) is True:
            raise UsageError(
                f"the saved experiment was made without {name}, so leave that out. {kept}."
            )
        values = "" if before == now.get(name) else f": it was {before!r}, not {now.get(name)!r}"
        raise UsageError(f"the saved experiment has another {name}{values}. {kept}.")
    if not changed:
        return []
    if setup.allow_changes:
        return [f"data from before and after a change of {listed(changed)} were pooled"]
    what = "other params" if changed[0].startswith(PARAMETER) else "another model"
    raise UsageError(
        f"the saved experiment of {saved['model']} is of {what}: {listed(changed)} has changed "
        f"since. {kept}, or give --allow-changes (allow_changes=True) if the change cannot affect "
        "the results."
    )


class Saver:
    """Writes an experiment's state: at once, ever more rarely, and at its end."""

    def __init__(
        self, path: PathLike, name: str, model: str, identity: Identity, bound: dict[str, Any]
    ) -> None:
        """`bound` holds the options that bind the data which the experiment began with."""
        self._path, self._bound = path, bound
        self._head = {"kind": KIND + name, "format": FORMAT, "model": model, "identity": identity}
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
        self._due = driver.elapsed + max(pause, 0.5, 20 * (time.perf_counter() - started))

    def write(self, experiment: Experiment) -> None:
        plan = experiment.plan
        content = self._head | {
            "settings": settings_of(plan.options),
            "bound": self._bound | bound_options(plan, experiment.kinds()),
            "versions": versions(),
            "sites": plan.site_naming,
            "state": experiment.state(),
            "result": _without_tables(experiment.outcome()._fields()),
        }
        checksum = {"checksum": _checksum(content)}
        write_text(self._path, json.dumps(content | checksum, allow_nan=False))


def _without_tables(fields: dict[str, Any]) -> Any:
    """The state holds the runs already."""
    for result in [fields, *(point["result"] for point in fields.get("points", ()))]:
        if result:
            result.pop("table", None)
    return plain(fields)
