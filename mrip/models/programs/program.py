"""An executable as a model: each run starts it, and reads what it prints or writes."""

import contextlib
import hashlib
import os
import shlex
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mrip.errors import ModelError, UsageError
from mrip.host.processes import ONE_THREAD
from mrip.models.model import Function, Model
from mrip.models.programs.lines import TRACE, LineForm, Named, PatternLines, PlainLines
from mrip.models.programs.output import Reader
from mrip.models.programs.process import RunningProgram
from mrip.models.programs.result_files import observe_file
from mrip.protocol.messages import ProgramLog
from mrip.settings.options import Options
from mrip.settings.plan import Plan
from mrip.stats.statistics.target import Target

SCRIPTS = (".py", ".sh", ".r", ".jl", ".jar", ".js", ".pl", ".rb", ".awk", ".m", ".nlogo", ".ini")


class Program(Model):
    """A command that is started anew for each run or replication."""

    uses_globals = False
    calls_back = True  # so nothing breaks in while its process is being started or ended

    def __init__(self, command: tuple[str, ...], *, text: bool = True) -> None:
        """Without `text`, only binary observations count."""
        self.command, self._text = command, text
        self.name, self.words = shlex.join(command), ("--", *command)
        self._stamps = self._stamp_code()
        self._options = Options()
        self._estimated: list[Target] = []

    @property
    def function(self) -> Function:
        return self._run

    @property
    def seeds_itself(self) -> bool:
        return True

    @property
    def is_given_its_seed(self) -> bool:
        """Whether it reads MRIP_SEED cannot be seen, so only its arguments count."""
        return self._mentions("seed") or self._mentions("index")

    def follow(self, plan: Plan) -> None:
        options = self._options = plan.options
        self._estimated = plan.named
        ways = [name for name in ("pattern", "trace", "result_file") if getattr(options, name)]
        if len(ways) > 1:
            raise UsageError(f"give {ways[0]} or {ways[1]}, not both")
        form = self._form()
        is_timed = isinstance(form, PatternLines) and form.timed
        if options.level and not is_timed:
            raise UsageError(
                "a level needs its times: give trace, or a pattern with a group `time`"
            )
        if os.path.isabs(options.result_file or ""):
            raise UsageError(
                "result_file is a path within each run's own folder, not an absolute one"
            )

    def check(self, params: Mapping[str, Any]) -> None:
        name = self.command[0]
        if not shutil.which(name):
            remedy = "Check its name, and that it is on every host."
            if os.path.isfile(name):
                remedy = f"Write ./{name}." if os.access(name, os.X_OK) else f"Try: chmod +x {name}"
            raise UsageError(f"cannot run the program {name!r}. {remedy}")
        for name in params:
            if not self._mentions(name):
                raise UsageError(f"parameter {name!r} is unused; put {{{name}}} in the arguments")

    def identity(self) -> dict[str, str]:
        """The program and its arguments, by content for those that are files.

        An interpreter from the PATH counts by name, since hosts have different builds of it.
        """
        names = ["the program", *(f"argument {place}" for place in range(1, len(self.command)))]
        return dict(zip(names, self.contents(), strict=True))

    def contents(self) -> list[str]:
        return [_digest(Path(word)) if os.path.isfile(word) else word for word in self.command]

    def _mentions(self, field: str) -> bool:
        return any(f"{{{field}}}" in word for word in self.command)

    def _form(self) -> LineForm:
        pattern = TRACE if self._options.trace else self._options.pattern
        return PatternLines(pattern) if pattern else PlainLines()

    def _stamp_code(self) -> dict[str, tuple[int, int]]:
        """Other files among the arguments may be ones that the program writes."""
        code = [self.command[0], *(w for w in self.command[1:] if w.lower().endswith(SCRIPTS))]
        found = {word: os.stat(word) for word in code if os.path.isfile(word)}
        return {word: (status.st_size, status.st_mtime_ns) for word, status in found.items()}

    def _run(self, rep: Any, **params: object) -> Iterator[Any]:
        for word, stamp in self._stamp_code().items():
            if self._stamps.get(word, stamp) != stamp:
                raise ModelError(f"{word} was changed during the experiment; work on a copy of it")
        options, fields = self._options, {**params, "seed": rep.seed, "index": rep.index}
        given_folder = self._mentions("folder") and "folder" not in params
        moves = bool(options.own_folder or (options.result_file and not given_folder))
        with contextlib.ExitStack() as stack:
            folder = ""
            if moves or given_folder:
                folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="mrip-run-"))
                fields.setdefault("folder", folder)
            words = [_filled(word, fields) for word in self.command]
            if moves:
                words = [_anchored(word, options.result_file) for word in words]
            env = ONE_THREAD | {"MRIP_SEED": str(rep.seed), "MRIP_REPLICATION": str(rep.index)}
            running = stack.enter_context(
                contextlib.closing(RunningProgram(words, env, folder if moves else None))
            )
            if options.result_file:
                yield from ({} for _ in running.output())  # each is a chance to see the stop signal
                running.check_status()
                observe_file(rep, folder, _filled(options.result_file, fields), self._estimated)
                yield ProgramLog(0, running.errors())
            else:
                yield from self._printed(rep, running)

    def _printed(self, rep: Any, running: RunningProgram) -> Iterator[Any]:
        reader = Reader(self._form(), text=self._text)
        for named in running.observations(reader):
            yield ProgramLog(reader.form.skipped, running.errors())
            if any(series.times is not None for series in named.values()):
                self._observe_in_time(rep, named)
            else:
                yield {name: series.values for name, series in named.items()}
        yield ProgramLog(reader.form.skipped, running.errors(), reader.repeats.found())

    def _observe_in_time(self, rep: Any, named: Named) -> None:
        levels = self._options.level or ()
        levels = [levels] if isinstance(levels, str) else levels
        rows = [
            (time, name, value)
            for name, (values, times) in named.items()
            for value, time in zip(
                values.tolist(), [] if times is None else times.tolist(), strict=True
            )
        ]
        for time, name, value in sorted(rows, key=lambda row: row[0]) if len(named) > 1 else rows:
            (rep.level if name in levels else rep.observe)(name, value, time)


def _filled(word: str, fields: Mapping[str, object]) -> str:
    for name, value in fields.items():
        word = word.replace(f"{{{name}}}", str(value))
    return word


def _anchored(word: str, result_file: str | None) -> str:
    """An argument that names a file must still do so from the run's own folder."""
    flag, equals, value = word.rpartition("=")
    for prefix, path in (("", word), (flag + equals, value)):
        if os.path.isfile(path) and os.path.normpath(path) != os.path.normpath(result_file or ""):
            return prefix + os.path.abspath(path)
    return word


def _digest(path: Path) -> str:
    digest = hashlib.sha256()
    with path.open("rb") as file:
        while block := file.read(1 << 20):
            digest.update(block)
    return digest.hexdigest()
