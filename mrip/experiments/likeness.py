"""Why the neighbouring rows of saved output are alike, and what the user can do about it."""

import numpy as np

from mrip.readers.meaning.roles import Roles
from mrip.readers.meaning.survey import TableSurvey
from mrip.results.text import all_listed
from mrip.stats.anova import means_by
from mrip.stats.arrangement import Codes, coded, combined, follows
from mrip.stats.neighbours import explaining

FILES = "the files"
UNEXPLAINED = (
    "No column explains that. Give batches or antithetic pairs to --by, or a setting to --group; "
    "for one long run, leave out --terminating"
)


def cause_of_likeness(
    survey: TableSurvey | None, roles: Roles, rows_are_runs: bool, output: str, level: float
) -> str | None:
    """With the remedy. None if it is all due to the columns that the user has pooled."""
    if survey is None or output not in survey.values:
        return UNEXPLAINED
    names = _explaining_columns(survey, roles, rows_are_runs, output, level)
    if names is None and roles.pool:
        return None
    if not names:
        return UNEXPLAINED
    if names == [FILES]:
        remedy = "leave out --group" if roles.comparing else "give them to 'mrip compare'"
        return f"That goes with the files. If they are different systems, {remedy}"
    names = [name for name in names if name != FILES]
    by = names[0] if len(names) == 1 else "a column that numbers the draws"
    return (
        f"That goes with {all_listed(names)}. For settings that you "
        f"chose, give --group {','.join(names)}; for random draws, give --by {by}"
    )


def _explaining_columns(
    survey: TableSurvey, roles: Roles, rows_are_runs: bool, output: str, level: float
) -> list[str] | None:
    rows = np.flatnonzero(np.isfinite(survey.values[output]))
    labels = {name: each.codes[rows] for name, each in survey.labels.items() if name != output}
    files, one_group = survey.files[rows], np.zeros(len(rows), np.int64)
    apart = [name for name in (*survey.given, *roles.split) if name not in survey.pooled]
    groups = combined(one_group, *(labels[name] for name in apart if name in labels))
    runs: Codes = np.arange(len(rows))
    if not rows_are_runs:
        by = labels.get(roles.by or "", labels.get(survey.run or "", one_group))
        runs = combined(groups, files, by)

    firsts = np.sort(np.unique(runs, return_index=True)[1])  # the row that stands for each run
    results = means_by(survey.values[output][rows], runs)[runs[firsts]]
    columns = {
        name: coded(codes[firsts])
        for name, codes in (labels | {FILES: files}).items()
        if follows(codes, runs)
    }
    pooled = (columns[name] for name in survey.pooled if name in columns)
    return explaining(results, groups[firsts], combined(groups[firsts], *pooled), columns, level)
