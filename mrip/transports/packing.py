"""The work as bytes, for a worker process. They come by a private pipe, or through Dask.

The model travels as the caller holds it. A worker first imports the user's modules, for what that
does to libraries, and because a connection or an open file can be had in no other way. Then it
makes their variables, functions and methods equal to the caller's, in place. All that comes in one
stream with the work, so two names for one object stay so. A script is not imported: what the model
reaches of it is put into the worker's `__main__`, where pickle looks for it.
"""

import contextlib
import io
import os
import pickle
import sys
from dataclasses import dataclass, field
from typing import Any

from mrip.errors import ModelError, UsageError
from mrip.models.copies.shared_arrays import Buffers, mapped
from mrip.models.loading import Snapshot, users_folders
from mrip.models.sending import deserialise
from mrip.models.sending.deserialise import ModuleOrigin
from mrip.models.sending.script import Script
from mrip.worker.link import Work

REMEDY = (
    "Create it inside the model, or in a module that the model imports, or use transport='inline'."
)


@dataclass
class _Contents:
    """What a worker must know before it reads the stream."""

    snapshot: Snapshot
    sources: list[ModuleOrigin] = field(default_factory=list)
    constants: dict[str, dict[str, Any]] = field(default_factory=dict)  # by library module
    needed: int = 0  # variables that come before the work; those after it are not known to be
    checks: dict[tuple[str, str], str] = field(default_factory=dict)  # digests, by module and name


class Packed:
    """It must outlive the start of its workers, which map its large arrays."""

    def __init__(self, work: Work, *, other_host: bool = False) -> None:
        from mrip.models.sending.serialise import ModuleSet, Packer

        modules_sent = ModuleSet(
            work.model.home, work.survey() if work.model.held_by_caller else None
        )
        self._buffers = Buffers()
        # Another process can open a file in memory only through /proc.
        shares_memory = hasattr(os, "memfd_create") and os.path.isdir(f"/proc/{os.getpid()}/fd")
        shares_memory &= not other_host
        self._folders = (os.getcwd(), list(map(str, users_folders()))) if other_host else None
        stream = io.BytesIO()
        try:
            modules_sent.gather(work)
            needed, others = modules_sent.variables()
            packer = Packer(modules_sent, stream, self._buffers.add if shares_memory else None)
            for variable in needed:
                packer.dump_variable(variable)
            packer.dump(work)
            packer.dump(Script.of_caller(packer.definitions))
        except Exception as error:
            where = f", in {name}" if (name := modules_sent.culprit()) else ""
            raise UsageError(
                f"the model or its parameters cannot be sent to worker processes ({error}{where}). "
                + REMEDY
            ) from None
        with contextlib.suppress(Exception):
            for variable in others:
                packer.dump_variable(variable)
        checks = modules_sent.checks()
        contents = _Contents(
            work.model.snapshot,
            modules_sent.origins(),
            modules_sent.constants(),
            len(needed),
            checks,
        )
        self._data = pickle.dumps(contents), stream.getvalue()
        self._spans, self._path = self._buffers.spans, ""
        if self._buffers.file:
            self._path = f"/proc/{os.getpid()}/fd/{self._buffers.file.fileno()}"
        if modules_sent.opaque:
            names = ", ".join(dict.fromkeys(modules_sent.opaque))
            work.notes.append(
                f"Workers have {names} as importing makes it, since it cannot be sent. "
                "If it has been used or changed since, that has not reached them."
            )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_buffers"}

    def unpack(self) -> Work:
        if self._folders:  # hosts of a cluster often share the caller's files
            with contextlib.suppress(OSError):
                os.chdir(self._folders[0])
            sys.path[:0] = self._folders[1]
        contents: _Contents = pickle.loads(self._data[0])
        buffers = []
        if self._spans:
            with open(self._path, "rb") as file:
                buffers = mapped(file, self._spans)
        stream = pickle.Unpickler(io.BytesIO(self._data[1]), buffers=buffers)
        with contents.snapshot.installed():  # loading the work may import the user's files
            deserialise.import_all(contents.sources)
            deserialise.set_constants(contents.constants)
            variables = [stream.load() for _ in range(contents.needed)]
            work: Work = stream.load()
            script: Script = stream.load()
            with contextlib.suppress(Exception):  # then the rest stay as they were imported
                while True:
                    variables.append(stream.load())
        sent = stream.memo.copy().values() if contents.sources else ()
        deserialise.settle(contents.sources, variables, list(sent))
        script.install()
        for (module, name), expected in contents.checks.items():
            if deserialise.fingerprint(deserialise.imported(module, name)) != expected:
                raise ModelError(
                    f"{module}.{name} cannot be sent to worker processes, and importing {module} "
                    f"gives them another value than this process holds. Set it in that file. "
                    + REMEDY
                )
        return work
