"""What the head of an OMNeT++ result file says about a run."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from mrip.readers.source import VARIABLE
from mrip.results.text import numbered


@dataclass
class OmnetRun:
    """The attributes, iteration variables and scalars of one run."""

    attributes: dict[str, str] = field(default_factory=dict)
    variables: dict[str, str] = field(default_factory=dict)  # from its itervar lines
    scalars: dict[str, float] = field(default_factory=dict)
    recorded: Counter[str] = field(default_factory=Counter)  # how often, by name

    def describe(self, kind: str, name: str, value: str) -> None:
        (self.variables if kind == "itervar" else self.attributes)[name] = value

    def own_name(self, name: str) -> str:
        """A module may record under one name twice, and the two must not be taken for one."""
        self.recorded[name] += 1
        return numbered(name, self.recorded[name])

    def add_scalar(self, name: str, value: float) -> None:
        self.scalars[self.own_name(name)] = value

    @property
    def scenario(self) -> str:
        """Runs of other configurations or iteration variables are of other systems."""
        variables = ", ".join(f"{name}={value}" for name, value in self._variables().items())
        variables = self.attributes.get("iterationvars", variables)
        variables = re.sub(r'[$\\"]', "", variables)
        return " ".join(filter(None, [self.attributes.get("configname"), variables])) or "all"

    @property
    def factors(self) -> dict[str, str]:
        """The parts of `scenario`, by the names of their columns."""
        parts = {"configname": self.attributes.get("configname", ""), **self._variables()}
        return {VARIABLE + name: value.strip('\\"') for name, value in parts.items()}

    def _variables(self) -> dict[str, str]:
        """Old versions have no itervar lines."""
        listed = re.findall(r"\$(\w+)=(.*?)(?=, \$|$)", self.attributes.get("iterationvars", ""))
        variables = dict(listed) | self.variables
        return {name: value for name, value in variables.items() if name != "repetition"}


def factor_columns(runs: Iterable[OmnetRun]) -> dict[str, list[str]]:
    factors = [run.factors for run in runs]
    names = dict.fromkeys(name for own in factors for name in own)
    return {name: [own.get(name, "") for own in factors] for name in names}


def repeated_names(file: str, runs: Iterable[OmnetRun]) -> list[str]:
    """A note, if any run has recorded under one name twice."""
    for run in runs:
        for name, count in run.recorded.items():
            if count > 1:
                return [f"{file} has several results called {name} in a run; they were kept apart"]
    return []
