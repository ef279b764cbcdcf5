"""The command that repeats one run or replication, as for the error that arose in it."""

from typing import Any

from mrip.errors import MripError
from mrip.host.quoting import command_line
from mrip.protocol.messages import Move
from mrip.protocol.moves import text_of
from mrip.results.encoding import plain
from mrip.settings.options import REPLAYED, flags_of
from mrip.worker.simulations import Simulations

DEFAULT_LENGTH = 1_000_000  # observations of a steady replication that does not fail or end
_REPLAY = "\nTo repeat it alone: "


def with_replay(error: MripError, command: str) -> MripError:
    kind = next(kind for kind in type(error).__mro__ if kind.__module__ == MripError.__module__)
    return kind(f"{error}{_REPLAY}{command}")


def replay_command(
    work: Simulations,
    system: int,
    index: int,
    length: int = 0,
    move: Move | None = None,
) -> str:
    """`length` is that to which a steady replication is to go, if not the usual one."""
    plan, params, model = work.plan_of(system), plain(work.params(system)), work.model
    options: dict[str, Any] = {"seed": plan.seed, "index": index}
    given = plan.options.given()
    shaping = [name for name in REPLAYED if name not in ("params", "warmup", "max_observations")]
    options |= {name: given[name] for name in shaping if name in given and name != "seed"}
    if plan.terminating and not plan.restarts:
        options["terminating"] = True
    elif length:
        options["max_observations"] = length
    if move:
        options["move"] = text_of(move)
    if model.words:
        words = flags_of({"params": params} | options)
        is_program = model.words[0] == "--"
        words = [*words, *model.words] if is_program else [*model.words, *words, "--pdb"]
        return command_line(["mrip", "replay", *words])
    options |= {"params": params} if params else {}
    keywords = ", ".join(f"{name}={value!r}" for name, value in options.items())
    return f"mrip.replay({model.name}, {keywords})"


def gist(error: MripError) -> str:
    """An error on one line, without its traceback."""
    lines = str(error).partition(_REPLAY)[0].splitlines()
    frames = [number for number, line in enumerate(lines) if line.startswith("  File ")]
    after = lines[frames[-1] :] if frames else lines
    return next((line for line in after if line and not line[0].isspace()), "")
