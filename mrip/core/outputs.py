"""Everything that one replication keeps of its outputs."""

import hashlib

import numpy as np

from mrip.core.border import check_finite
from mrip.core.details import profile_of
from mrip.core.plan import Plan, label
from mrip.core.protocol import Output
from mrip.errors import UsageError
from mrip.stats.chunks import Chunks
from mrip.stats.combine import Reading
from mrip.stats.method import StreamMethod
from mrip.stats.series import Floats, Summary
from mrip.stats.track import Track

# By output: an array whose rows are the values and, for a level, how long each held.
Blocks = dict[str, Floats]

RICH = 16  # with fewer changes than this, two replications could be equal by chance


class Channel:
    """One output: its summary, and a track for each estimate of it."""

    def __init__(self, name: str, plan: Plan, runs: bool, level: bool) -> None:
        self.count = 0
        self._name = name
        self._summary = Chunks(Summary())
        self._pictured = plan.pictured and not runs
        self._recording = False
        procedures = {target.key: plan.procedure(target, runs) for target in plan.targets(name)}
        for method in (procedure.method for procedure in procedures.values()):
            if level and isinstance(method, StreamMethod) and not method.weighted:
                raise UsageError(
                    f"method {label(method)!r} cannot weight {name!r} by time; use 'auto'"
                )
        self._tracks = {key: Track(procedure) for key, procedure in procedures.items()}
        self._active = [track for track in self._tracks.values() if not track.passive]

    def add(self, block: Floats, keep: bool) -> None:
        if self._tracks:
            check_finite(self._name, block[0], self.count)
        self.count += block.shape[1]
        if self._tracks and keep and block.size:
            self._recording = True
            self._summary.add(block)
            for track in self._active:
                track.add(block)

    def report(self) -> Output:
        if not self._recording:
            return Output(self.count, {key: Reading([]) for key in self._tracks})
        series = self._summary.state().series()
        changes = np.count_nonzero(series.means[1:] != series.means[:-1])
        digest = hashlib.blake2b(series.means.tobytes(), digest_size=7).digest()
        return Output(
            self.count,
            {key: track.read(series) for key, track in self._tracks.items()},
            signature=int.from_bytes(digest, "big") if changes >= RICH else 0,
            constant=None if changes or series.squares.any() else float(series.means[0]),
            profile=profile_of(series, self.count - series.n) if self._pictured else [],
        )


class Outputs:
    """The channels of one replication, or of all `runs` of a terminating model."""

    def __init__(self, plan: Plan, *, runs: bool = False) -> None:
        self._plan, self._runs = plan, runs
        self._channels: dict[str, Channel] = {}
        self.busiest = 0

    def count(self, name: str) -> int:
        return self._channels[name].count if name in self._channels else 0

    def add(self, name: str, block: Floats, keep: bool = True) -> None:
        if name not in self._channels:
            self._channels[name] = Channel(name, self._plan, self._runs, level=len(block) > 1)
        channel = self._channels[name]
        channel.add(block, keep)
        self.busiest = max(self.busiest, channel.count)

    def report(self) -> dict[str, Output]:
        return {name: channel.report() for name, channel in self._channels.items()}
