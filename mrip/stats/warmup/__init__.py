"""Warm-up rules: where to cut the start of a replication."""

from typing import ClassVar

from mrip.stats.summaries.cells import Series


class Warmup:
    """A rule that finds the end of the initial transient.

    To add one, subclass this, write `cut`, and pass an instance as `warmup=`.
    """

    name: ClassVar[str] = ""
    # True: asked again at every checkpoint, on the cells of the whole run.
    # False: asked on the raw start of the run until it answers, and then never again.
    revisable: ClassVar[bool] = True

    def cut(self, series: Series) -> int | None:
        """How many observations to drop, or None if the series is too short to tell."""
        raise NotImplementedError(f"{type(self).__name__} must define cut(self, series)")
