"""Performs a `Probe`. Whatever the model does in one, the experiment goes on."""

import time
import warnings

from mrip.models.tracebacks import original
from mrip.protocol.messages import NEVER_ENDS, Probe, Probed
from mrip.worker.link import Link
from mrip.worker.observing.run_columns import RunColumns
from mrip.worker.observing.run_summaries import Window
from mrip.worker.probes.mover import Mover, NeverEnds
from mrip.worker.system import System
from mrip.worker.terminating import Runner

START = 1 / 4  # of a window; a site that draws only so early may be setting the model up
LONGEST_FAULT = 200  # characters


def perform_probe(system: System, task: Probe, link: Link) -> Probed:
    link.position = lambda: task.number
    mover, columns = Mover(task.moves, task.most_draws), RunColumns(task.number)
    runner = Runner(system.in_windows if task.length else system, link, window=task.length)
    window = runner.summary if isinstance(runner.summary, Window) else None
    if window:
        mover.progress = window.progress
    began, fault = time.perf_counter(), ""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # they would be about a run that never was
            columns.add(runner.recorded(task.number, mover))
    except NeverEnds:
        fault = NEVER_ENDS
    except (Exception, SystemExit) as error:
        fault = _fault(original(error))
    finally:
        mover.close()
    return Probed(
        None if fault else columns.message(),
        fault,
        mover.sites(START),
        mover.starts(),
        sorted(mover.made),
        window.block if window else 0,
        time.perf_counter() - began,
    )


def _fault(error: BaseException) -> str:
    first_line = str(error).strip().partition("\n")[0].removesuffix(".")
    return f"raises {type(error).__name__}: {first_line}".removesuffix(": ")[:LONGEST_FAULT]
