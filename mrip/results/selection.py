"""What `select` and `search` return."""

import math
from dataclasses import dataclass, replace
from typing import Any

from mrip.results.charts import (
    Chart,
)
from mrip.results.names import Names
from mrip.results.outcome import Outcome
from mrip.results.paper import PaperTable
from mrip.results.selection_charts import selection_charts
from mrip.results.selection_data import Contender, SelectionData
from mrip.results.selection_methods import selection_sentences
from mrip.results.selection_text import SelectionText
from mrip.results.view import View

_OF_A_SEARCH = ("over", "tried", "start", "improvement")
_NESTED = ("intervals", "params")  # of a contender; JSON has them, and a table does not


@dataclass(frozen=True)
class Selection(SelectionData, Outcome):
    """The best system if one was found, and else the leader. `found["wait"]` is its estimate."""

    _KIND = "selection"
    _DERIVED = ("converged", "contenders")

    def _written(self, data: dict[str, Any]) -> dict[str, Any]:
        own = {k: v for k, v in data.items() if self.over or k not in _OF_A_SEARCH}
        return super()._written(own)

    @staticmethod
    def _read(given: dict[str, Any]) -> dict[str, Any]:
        """JSON has no infinity, and earlier results have a winner but no leader."""
        if math.isnan(given.get("gap", 0.0)):
            return given | {"gap": math.inf}
        winners = [each for each in given["systems"] if each.system == given["best"]]
        if "leader" in given or not winners:
            return given
        leader = replace(winners[0], params=given["params"])
        return given | {"leader": leader, "gap": given["tolerance"]}

    def _records(self) -> list[dict[str, Any]]:
        if self.over:
            return self.tried
        return list(map(self._record, self.systems))

    def _record(self, each: Contender) -> dict[str, Any]:
        plain = {name: value for name, value in vars(each).items() if name not in _NESTED}
        return plain | {"gap": self.gap if each == self.leader else math.nan}

    def _values(self) -> list[dict[str, Any]]:
        """Selection biases them, so they have no intervals."""
        return [
            {"system": each.system, "estimate": key, "value": value, "n": each.observations}
            for each in self.systems
            for key, (value, _, _) in each.intervals.items()
        ]

    def _keys(self) -> list[str]:
        tested = [key for each in self.systems for key in each.intervals]
        return [*tested, *self.estimates, *self._searched_keys]

    def _view(self) -> View:
        return SelectionText(self, Names(self._keys())).view()

    def _paper_table(self, names: Names) -> PaperTable:
        return SelectionText(self, names, for_paper=True).paper_table()

    def _method_sentences(self, names: Names) -> list[str]:
        return selection_sentences(SelectionText(self, names, for_paper=True))

    def _charts(self, names: Names) -> list[list[Chart]]:
        return selection_charts(SelectionText(self, names, for_paper=True))
