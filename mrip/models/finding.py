"""From what a user names as a model, to the model."""

from pathlib import Path

from mrip.errors import UsageError, unknown
from mrip.models.builtin import MODELS, BuiltInModel
from mrip.models.loading import refuse_while_loading
from mrip.models.model import FileModel, Function, Model, PythonModel
from mrip.models.programs.program import Program

ModelChoice = str | Function | list[str] | Model


def find_model(choice: ModelChoice) -> Model:
    """From a function, a built-in name, FILE.py:FUNCTION, or a program's words."""
    refuse_while_loading()
    if isinstance(choice, Model):
        return choice
    if isinstance(choice, list | tuple) and choice:
        return Program(tuple(map(str, choice)))
    if callable(choice):
        return PythonModel(choice)
    if not isinstance(choice, str | Path):
        raise UsageError(
            f"a model is a function model(rep, …) or a name, not {type(choice).__name__}. "
            "Pass the function itself, without calling it."
        )
    name = str(choice)
    if name in MODELS:
        return BuiltInModel(name)
    place, colon, attribute = (f"{name}:model" if name.endswith(".py") else name).rpartition(":")
    if not (colon and place):
        raise UsageError(f"{unknown('model', name, MODELS)} Name your own as FILE.py:FUNCTION.")
    if place.endswith(".py"):
        place = str(Path(place).resolve())
    return FileModel(name, place, attribute)
