"""`compare`, on output that already exists."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

from mrip.analyser import warnings as wording
from mrip.analyser.criteria.criterion import Check
from mrip.analyser.criteria.differences import Differences, Pair
from mrip.analyser.provenance import provenance_of
from mrip.analyser.samples.run_sample import RunSample
from mrip.analyser.samples.sample import Sample
from mrip.errors import UsageError
from mrip.experiments.compare import pairs_of
from mrip.experiments.saved_data import SavedData, call_of
from mrip.protocol.status import Status
from mrip.results.comparison import Comparison, with_own_notes
from mrip.results.gathering import notes_of
from mrip.results.text import listed
from mrip.settings.arguments import CompareArguments
from mrip.settings.options import DEFAULT_CONFIDENCE
from mrip.sources.files import Saved, SavedReplications

Key = tuple[str, ...]  # a group's labels in some of its columns


def compare_saved(data: Any, keywords: Mapping[str, Any]) -> Comparison:
    """Runs are paired if the systems have the same ones, as they would with common seeds."""
    arguments, given = CompareArguments.of(keywords), CompareArguments.others(keywords)
    for name in ("systems", "vary", "allowed"):
        if getattr(arguments, name) is not None:
            raise UsageError(
                f"{name} is for a model that is run. In saved runs, group (--group) names the "
                "systems, and where (--where) chooses among them."
            )
    common = arguments.common_random_numbers
    saved = SavedData(data, given, comparing=True)
    labels = saved.labels()
    if len(labels) < 2:
        remedy = "" if given.get("group") else ", as files or in a column that --group names"
        said = f"{saved.name} holds only one system; it takes two or more{remedy}"
        raise UsageError(". ".join([said, *saved.warnings]))
    names, samples = list(labels.values()), {}
    pairs = _pairs(saved, arguments.baseline, arguments.all_pairs)
    for system, own in enumerate(saved.groups.values()):
        own.groups += len(pairs)  # whose differences are checked too
        with saved.explaining(names[system]):
            samples[system] = _sample(saved, own, names[system], common)
    terminating = not any(isinstance(own, SavedReplications) for own in saved.groups.values())
    differences = Differences(samples, names, pairs, common, arguments.relative)
    by_pair = differences.findings()
    findings = differences.by_name(by_pair)
    check = Check(findings=findings)
    status = Status.CONVERGED
    if not check.settled:
        status = check.dead_end or Status.INSUFFICIENT_DATA
    units = "runs of each" if terminating else "observations of each"
    warnings = [*saved.warnings, *wording.about(findings, units, status, samples[0].plan)]
    by_name = {names[system]: sample for system, sample in samples.items()}
    warnings += wording.of_samples(by_name)
    warnings += _unmatched(names, pairs, samples)
    if alone := [name for system, name in enumerate(names) if not any(system in p for p in pairs)]:
        warnings.append(f"there is nothing at the same level to compare with {listed(alone)}")
    if check.open and not terminating:
        warnings.append("if each row, or each replication, is one run, give --terminating")
    sizes = [sample.size for sample in samples.values()]
    least = min(samples.values(), key=lambda sample: sample.size)
    notes = notes_of({name: sample.notes() for name, sample in by_name.items()})
    notes += [least.blind_spot()] if terminating else []
    found = Comparison(
        differences.results(by_pair),
        differences.own_estimates(),
        status.value,
        sum(sizes),
        saved.options.confidence or DEFAULT_CONFIDENCE,
        warnings,
        terminating=terminating,
        model=saved.name,
        notes=[*notes, *saved.notes],
        curves=differences.own_curves(),
        command=call_of("compare", data, given | arguments.given()),
        provenance=provenance_of(
            least.plan, sizes, [len(each.reports) for each in samples.values()]
        ),
    )
    return with_own_notes(found)


def _sample(saved: SavedData, own: Saved, name: str, common: bool) -> Sample:
    """Two samples pair if their runs have the same labels. One that must not gets its own name."""
    replications = saved.gatherer.replications
    order = sorted(own.replications(), key=lambda number: replications[number][1])
    runs = tuple(replications[number][1] for number in order)
    known = bool(runs) and all(runs) and len(set(runs)) == len(runs)
    sample = own.sample(saved.gatherer.dropped, order)
    if isinstance(sample, RunSample):
        sample.labels = runs if known and common else (name,)
        sample.validate_curves(final=True)
    else:
        sample.validate(final=True)
        sample.refuse_duplicates(final=True)
    return sample


def _pairs(saved: SavedData, baseline: str | None, all_pairs: bool) -> list[Pair]:
    """The columns that were asked for give the systems. Any other factor gives *levels*.

    Systems are compared within each level, since their difference may change with it.
    """
    groups, varied = [dict(group) for group in saved.groups], saved.varied()
    own = [name for name in varied if name in saved.gatherer.asked]
    systems = [tuple(group.get(name, "") for name in own) for group in groups]
    others = [name for name in varied if name not in own]
    # A column that only follows from the system makes no levels.
    others = [
        n
        for n in others
        if len({(s, g.get(n)) for s, g in zip(systems, groups, strict=True)}) > len(set(systems))
    ]
    levels = [tuple(group.get(name, "") for name in others) for group in groups]
    names = list(saved.labels().values())
    if own and others and str(baseline) not in names:
        spelt = {
            key: ", ".join(key if len(own) == 1 else map("=".join, zip(own, key, strict=True)))
            for key in systems
        }
        prefix = f"{own[0]}=" if len(own) == 1 else ""
        short = None if baseline is None else str(baseline).removeprefix(prefix)
        kinds = list(spelt)
        wanted = [(kinds[a], kinds[b]) for a, b in pairs_of(list(spelt.values()), short, all_pairs)]
        if pairs := list(_within_levels(systems, levels, wanted)):
            return pairs
        baseline = None if all_pairs else names[systems.index(wanted[0][1])]
    if baseline is not None and str(baseline) not in names:  # it may lack its column's name
        parts = (name for name in names if str(baseline) in re.split(r", |=", name)[1:2])
        baseline = next(parts, str(baseline))
    return pairs_of(names, baseline, all_pairs)


def _within_levels(
    systems: list[Key], levels: list[Key], wanted: list[tuple[Key, Key]]
) -> Iterator[Pair]:
    """A baseline whose one level no other system has, such as a blank, serves for all."""
    places: dict[Key, dict[Key, int]] = defaultdict(dict)
    for place, (system, level) in enumerate(zip(systems, levels, strict=True)):
        places[system][level] = place
    for level in dict.fromkeys(levels):
        for system, baseline in wanted:
            against = places[baseline]
            partner = against.get(level)
            if len(against) == 1 and levels.count(only := next(iter(against))) == 1:
                partner = against[only]
            if level in places[system] and partner is not None:
                yield places[system][level], partner


def _unmatched(names: list[str], pairs: list[Pair], samples: Mapping[int, Sample]) -> Iterator[str]:
    """Runs that share most labels were probably meant to pair."""
    for pair in pairs:
        own, other = (set(getattr(samples[system], "labels", ())) for system in pair)
        if 0 < len(own ^ other) < len(own & other):
            label = min(own ^ other)
            lacking = names[pair[0] if label in other else pair[1]]
            yield (
                f"{names[pair[0]]} and {names[pair[1]]} are not paired, since run {label} is "
                f"missing in {lacking}. If they share random numbers, the same runs in both would "
                "narrow the intervals"
            )
