"""From what a user names, a model and options, to the job that workers run."""

import inspect
import shlex
from dataclasses import replace
from pathlib import Path
from typing import Any

from mrip.core.model import Function, Model, refuse_while_loading
from mrip.core.options import Options
from mrip.core.plan import Plan
from mrip.core.worker import Job
from mrip.errors import UsageError, unknown
from mrip.programs.program import Program
from mrip.reference import MODELS
from mrip.reference.base import Reference

ModelChoice = str | Function | list[str]


def prepare(
    choice: ModelChoice, options: Options, *, exact: bool = False, fixed: bool = False
) -> Job:
    """Check all that can be checked before a worker starts."""
    refuse_while_loading()
    params = dict(options.params or {})
    model = find_model(choice, params)
    model.check(params)
    built_in = model.source if isinstance(model.source, Reference) else None
    if built_in and not options.estimate:
        options = replace(options, estimate=built_in.outputs[0])
    plan = Plan(options, exact=exact, fixed=fixed)
    for target in plan.mentioned:
        if built_in and target.output not in built_in.outputs:
            raise UsageError(
                f"model {model.name}: {unknown('output', target.output, built_in.outputs)}"
            )
    if built_in and options.terminating:
        raise UsageError(f"model {model.name} never ends, so it cannot be terminating")
    return Job(model, plan)


def find_model(choice: ModelChoice, params: dict[str, Any]) -> Model:
    if isinstance(choice, list | tuple) and choice:
        choice = Program(tuple(map(str, choice)))
    if isinstance(choice, Program):
        choice.check(params)
        return Model(shlex.join(choice.command), choice, shared_state=False)
    if callable(choice):
        return Model(getattr(choice, "__name__", type(choice).__name__), choice)
    if not isinstance(choice, str | Path):
        raise UsageError(
            f"a model is a function model(rep, …) or a name, not {type(choice).__name__}. "
            "Pass the function itself, without calling it."
        )
    name = str(choice)
    if name in MODELS:
        known = inspect.signature(MODELS[name]).parameters
        for key in params:
            if key not in known:
                raise UsageError(f"model {name}: {unknown('parameter', str(key), known)}")
        return Model(name, MODELS[name](**params), shared_state=False)
    place, colon, attribute = (f"{name}:model" if name.endswith(".py") else name).rpartition(":")
    if not (colon and place):
        raise UsageError(f"{unknown('model', name, MODELS)} Name your own as FILE.py:FUNCTION.")
    return Model(name, (str(Path(place).resolve()) if place.endswith(".py") else place, attribute))
