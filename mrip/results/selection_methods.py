"""The paragraph on the method of a selection or a search."""

import math
from dataclasses import replace

from mrip.results import citations
from mrip.results.methods import Account
from mrip.results.selection_data import SelectionData
from mrip.results.selection_text import SelectionText
from mrip.results.text import all_listed, counted


def selection_sentences(text: SelectionText) -> list[str]:
    found = text.found
    own = list(found.estimates.items())
    account = Account(
        found.provenance, found.terminating, found.confidence, found.seed, found.versions, own
    )
    maximises, name = text.objective
    goal = f"the {'highest' if maximises else 'lowest'} {name}"
    if found.constraints:
        goal += f", subject to {all_listed(list(map(text.constraint, found.constraints)))}"
    said = _of_search(text, goal) if found.over else _of_systems(found, goal)
    said += account.base_settings(text.names)
    if not found.systems:
        return [*said, "It ended before any final.", *account.software()]
    return [
        *said,
        *account.data("Each finalist" if found.over else "Each system"),
        *account.common_random_numbers(),
        *_of_the_choice(found, account),
        *account.checks(found.rare_events),
        *_of_the_estimates(found, account),
        *account.software(),
    ]


def _of_systems(found: SelectionData, goal: str) -> list[str]:
    return [f"Among {len(found.systems):,} systems of the model {found.model}, we sought {goal}."]


def _of_search(text: SelectionText, goal: str) -> list[str]:
    found = text.found
    over = all_listed(list(map(text.names.label, found.over)))
    ways = (way for package, way in citations.OPTIMISERS.items() if package in found.versions)
    tried = " by ".join([counted(len(found.tried), "point"), *ways])
    said = [
        f"With the model {found.model}, we searched over {over} for {goal}.",
        f"The search tried {tried}.",
    ]
    if found.systems:
        start = ", among them the starting point," if found.start else ""
        said.append(
            f"Of those, {len(found.systems)} finalists{start} were judged on new random numbers; "
            "what follows holds among those, and not over the whole space."
        )
    return said


def _of_the_choice(found: SelectionData, account: Account) -> list[str]:
    tolerance = f", with an indifference zone of {found.tolerance:g}" if found.tolerance else ""
    said = [
        "The choice followed a variant of a fully sequential procedure "
        f"({citations.SELECTION}), at {account.level} confidence{tolerance}."
    ]
    if found.status not in ("converged", "infeasible"):
        said.append(f"The procedure did not finish, since {account.ending(found.status)}.")
    if found.leader and found.gap == math.inf:
        said.append("The data gave no bound on the leader's distance from the best.")
    elif found.leader and found.best is None:
        said.append(
            "The leader's distance from the best was bounded by multiple comparisons with the "
            f"best ({citations.GAP})."
        )
    spent = counted(found.observations, found._unit)
    return [*said, f"The {'search' if found.over else 'choice'} took {spent} in all."]


def _of_the_estimates(found: SelectionData, account: Account) -> list[str]:
    if not found.estimates:
        return []
    said = "The leader's estimates rest on the data that chose it, and are widened for that."
    if found.best is not None:
        fresh = counted(max(each.n for each in found.estimates.values()), f"fresh {found._unit}")
        said = f"The winner's estimates rest on {fresh}, which had no part in the choice."
    # They do not rest on as many runs as the systems had.
    account = replace(account, provenance=replace(account.provenance, sizes=[]))
    return [said, *account.intervals(), *account.doubts(list(found.estimates.values()))]
