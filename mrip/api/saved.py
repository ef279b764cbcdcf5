"""The file that lets a run outlive its process. docs/clusters.md describes the format."""

import hashlib
import json
import math
import os
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import msgspec

from mrip.api.progress import warn
from mrip.core.analyser import State
from mrip.core.options import DEFAULT_CONFIDENCE, Options
from mrip.core.result import plain
from mrip.core.supervisor import Supervisor
from mrip.core.worker import Job
from mrip.errors import MripError, UsageError
from mrip.version import versions

FORMAT = 1
KIND = "mrip saved run"

# Reports made with other values of these cannot share a pool.
BINDING = ("params", "seed", "method", "warmup", "warmup_time", "terminating", "estimate")
# These carry over too, unless they are given anew.
PRECISIONS = ("precision", "abs_precision")

PathLike = str | os.PathLike[str]


def write_atomically(path: Path, text: str) -> None:
    temporary = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with temporary.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        if temporary.exists():
            temporary.unlink()
        raise UsageError(f"cannot write {path}: {error.strerror}. Choose another place.") from None


def _checksum(content: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def seal(path: Path, kind: str, content: Mapping[str, Any]) -> None:
    whole = {"kind": kind, "format": FORMAT, **content}
    write_atomically(path, json.dumps(whole | {"checksum": _checksum(whole)}, allow_nan=False))


def unseal(path: Path, kind: str) -> dict[str, Any]:
    kept = "It was left as it is; name another file to start afresh."
    try:
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise UsageError(f"cannot read {path}: {error.strerror}") from None
    except (ValueError, RecursionError):
        raise UsageError(f"{path} is damaged, or no {kind}: it is not JSON. {kept}") from None
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise UsageError(f"{path} is no {kind}; those are written by --save. {kept}")
    if content.get("format") != FORMAT:
        raise UsageError(f"{path} has format {content.get('format')}; upgrade mrip to read it")
    if content.pop("checksum", None) != _checksum(content):
        raise UsageError(f"{path} is damaged: its checksum does not match. {kept}")
    return content


class Files:
    """The `save` and `resume` of one run, checked against each other."""

    def __init__(
        self, save: PathLike | None = None, resume: PathLike | None = None, overwrite: bool = False
    ) -> None:
        self.save, self.resume = (None if p is None else Path(p) for p in (save, resume))
        self._overwrite = overwrite

    def load(self, kind: str = KIND) -> dict[str, Any] | None:
        """What there is to resume from."""
        same = bool(self.save and self.resume and self.save.resolve() == self.resume.resolve())
        if self.save and self.save.exists() and not (same or self._overwrite):
            raise UsageError(
                f"{self.save} exists. Add --resume {self.save} to continue that run, "
                "or --overwrite to replace it."
            )
        if not self.resume or (same and not self.resume.exists()):
            return None
        return unseal(self.resume, kind)


def settings(options: Options) -> dict[str, Any]:
    names = [*BINDING, *PRECISIONS, "confidence"]
    given = {name: getattr(options, name) for name in names}
    # Objects are kept only as text, so a later run has to be given them again.
    lossy = [name for name in names if plain(given[name]) != _listed(given[name])]
    return {"values": plain(given), "lossy": lossy}


def _listed(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _listed(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_listed(each) for each in value]
    return value if isinstance(value, str | int | float | None) else object()


def inherit(options: Options, saved: Mapping[str, Any]) -> Options:
    """`options`, with what was left at its default taken from a saved run's settings."""
    default = Options()
    unset = [
        name for name in saved["values"] if _same(getattr(options, name), getattr(default, name))
    ]
    if not set(PRECISIONS) <= set(unset):
        unset = [name for name in unset if name not in PRECISIONS]
    if options.confidence is not DEFAULT_CONFIDENCE:
        unset = [name for name in unset if name != "confidence"]
    for name in set(unset) & set(saved["lossy"]):
        raise UsageError(f"the saved run's {name} holds objects; pass the same {name} again")
    return replace(options, **{name: saved["values"][name] for name in unset})


def _same(a: Any, b: Any) -> bool:
    return bool(plain(a) == plain(b))


def check_same(about: Mapping[str, Any], saved: Mapping[str, Any], path: Path | None) -> None:
    """Refuse a saved run that the job described by `about` does not continue."""
    kept = f"{path} was left as it is; name another file to start afresh."
    if saved["fingerprint"] != about["fingerprint"]:
        raise UsageError(
            f"the saved run is of another model ({saved['model']}), "
            f"or the source of {about['model']} has changed since. {kept}"
        )
    now, then = (
        each["settings"]["values"] | {"estimate": sorted(each["estimates"])}
        for each in (about, saved)
    )
    for name in BINDING:
        if (now[name] or None) != (then[name] or None):
            raise UsageError(f"the saved run has {name} {then[name]!r}, not {now[name]!r}. {kept}")


def describe_job(job: Job) -> dict[str, Any]:
    return {
        "model": job.model.name,
        "fingerprint": job.model.fingerprint(),
        "estimates": [target.key for target in job.plan.named],
        "settings": settings(job.plan.options),
        "versions": versions(),
    }


def state_from(data: Any) -> State:
    try:
        return msgspec.convert(data, State, strict=False)
    except msgspec.ValidationError as error:
        raise UsageError(f"the saved run is damaged: {error}") from None


def state_to(state: State) -> Any:
    return _spell(msgspec.to_builtins(state))


def _spell(value: Any) -> Any:
    """JSON has no NaN or infinity, so they go as the words that float() reads."""
    if isinstance(value, dict):
        return {key: _spell(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_spell(each) for each in value]
    return repr(value) if isinstance(value, float) and not math.isfinite(value) else value


class Saver:
    """Writes a run's state: at once, ever more rarely down to once a minute, and at its end."""

    def __init__(self, path: Path, job: Job) -> None:
        self._path, self._job = path, describe_job(job)
        self._due = 0.0

    def __call__(self, supervisor: Supervisor) -> None:
        if supervisor.elapsed < self._due and not supervisor.done:
            return
        started = time.monotonic()
        try:
            self.write(supervisor)
        except MripError as error:  # a full disk must not cost the run as well
            warn([str(error)])
        cost = time.monotonic() - started
        self._due = supervisor.elapsed + max(min(supervisor.elapsed / 4, 60), 0.5, 20 * cost)

    def write(self, supervisor: Supervisor) -> None:
        result = None if supervisor.analyser.error else json.loads(supervisor.result().to_json())
        state = state_to(supervisor.analyser.state())
        seal(self._path, KIND, self._job | {"state": state, "result": result})
