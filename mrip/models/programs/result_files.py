"""A terminating program that writes its results to a file, in place of printing them."""

import contextlib
import glob
import os
from collections import defaultdict
from typing import Any

import numpy as np

from mrip.errors import ModelError, UsageError
from mrip.stats.statistics.target import Target
from mrip.stats.summaries.cells import Floats


def observe_file(rep: Any, folder: str, name: str, estimates: list[Target]) -> None:
    """Give the run all that the file holds. `name` may have wildcards."""
    from mrip.readers.meaning.factors import find_factors
    from mrip.readers.meaning.gather import Gatherer
    from mrip.readers.meaning.roles import Columns, Roles
    from mrip.readers.meaning.survey import survey
    from mrip.readers.opening import open_file
    from mrip.readers.source import Dialect

    found = sorted(glob.glob(os.path.join(glob.escape(folder), name)))
    if len(found) != 1:
        written = [
            os.path.relpath(p, folder)
            for p in glob.glob(f"{glob.escape(folder)}/**", recursive=True)
        ]
        files = ", ".join(sorted(each for each in written if each != ".")[:10]) or "nothing"
        raise ModelError(f"{len(found)} files fit the result file {name}; the run wrote {files}")
    blocks: dict[tuple[Any, str], list[Floats]] = defaultdict(list)
    try:
        with contextlib.closing(open_file(found[0], Dialect())) as source:
            asked = _inputs(source, estimates)
            seen = survey(source, [source], Roles(terminating=True), list(asked))
        # Every run must give the same names, so chance may have no say in them.
        roles = find_factors(seen, Roles(terminating=True), by_layout=True).roles
        with contextlib.closing(open_file(found[0], Dialect())) as source:
            targets = list(asked) or Columns(source, roles).default_outputs()[0]
            gatherer = Gatherer(list(map(Target, targets)), roles, asked=bool(estimates))
            for piece in gatherer.read(source):
                blocks[piece.group, piece.name].append(piece.block)
    except UsageError as error:
        raise ModelError(str(error).replace(folder + os.sep, "")) from None
    first = dict(next(iter(gatherer.groups), ()))
    varied = [key for key in first if any(dict(g)[key] != first[key] for g in gatherer.groups)]
    for (group, output), parts in blocks.items():
        if output not in gatherer.dropped:
            labels = ", ".join(label for key, label in group if key in varied)
            own = asked.get(output, output)
            _observe(rep, f"{own}[{labels}]" if labels else own, np.concatenate(parts, axis=1))


def _inputs(source: Any, estimates: list[Target]) -> dict[str, str]:
    """The columns that are asked for, each with the name that the user gave it."""
    from mrip.readers.meaning.columns import matches

    found = {}
    for target in estimates:
        for name in target.inputs:
            ungrouped = name.rpartition("[")[0]
            if matches(source, name):
                found[name] = name
            elif ungrouped and matches(source, ungrouped):
                found[ungrouped] = ungrouped
            elif target == Target(name) and matches(source, target.key):  # OMNeT++'s delay:mean
                found[target.key] = name
    return found


def _observe(rep: Any, name: str, block: Floats) -> None:
    if len(block) == 1:
        rep.observe(name, block[0])
    elif block.size:
        # Each level gets the same span of time, so that none is stretched to another's end.
        times = np.append(0.0, block[1].cumsum())
        rep.level(name, np.append(block[0], block[0, -1]), times / times[-1])
