"""The warnings about a call's data: which rules there are, and which comes first.

A rule is a function that tests for one cause. It returns "what was found: what to do.", or None.
One fault shows in many ways, so a table lists causes before their effects, and gives only the first
that applies. A rule returns "" if its cause is there, but the call already allows for it.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any, TypeVar

import numpy as np

from xhurst import kernels
from xhurst._warnings import Remark, warn
from xhurst.chunks.plan import Array, find_archive
from xhurst.diagnostics import artefacts, coverage, model, timing
from xhurst.diagnostics.sample import AnalysedVariable, Sample
from xhurst.labels.containers import Member
from xhurst.labels.time.axis import TimeAxis

_T = TypeVar("_T")
Rules = Mapping[str, Callable[[_T], str | None]]  # by topic


def archive_in(member: Member, values: Array, window: int | None) -> dict[str, Any] | None:
    """Return the values for the rule's text, if a variable is stored a few time steps at a time."""
    dims = member.data.dims
    if found := find_archive(values, dims.index(member.dim), window):
        return {"held": found.held, "chunks": {dims[i]: n for i, n in found.chunks.items()}}
    return None


def _archive(variable: AnalysedVariable) -> str | None:
    found = archive_in(variable.member, variable.values, variable.assumptions.window)
    return TEXTS["archive"].format(**found) if found else None


# These have nothing to do with each other, so all that apply are given.
SEPARATE: Rules[AnalysedVariable] = {
    "looks ahead": timing.looks_ahead,
    "backwards": timing.runs_backwards,
    "drifting steps": timing.drifting_steps,
    "archive": _archive,
    "range": artefacts.outside_valid_range,
}
# Values that are not what they are taken for. One of these ends the search.
ARTEFACTS: Rules[Sample] = {
    "intervals": timing.intervals_at_their_own_times,
    "code": artefacts.missing_value_code,
    "wrapped": artefacts.wrapped_angles,
    "resets": artefacts.resets,
    "filled": artefacts.filled,
    "rounded": artefacts.seldom_moves,
    "openings": artefacts.large_opening_steps,
}
# Why results are missing.
LOSSES: Rules[AnalysedVariable] = {
    "not positive": coverage.prices_not_positive,
    "season": coverage.one_season,
    "lost scales": coverage.lost_scales,
    "gaps": coverage.gaps_in_time,
    "sparse": coverage.missing_rows,
    "empty": coverage.mostly_nan,
    "partly tested": coverage.partly_tested,
}
# Why the results that there are mislead.
MISFITS: Rules[Sample] = {
    "outlier": model.outliers,
    "zeros": model.many_zeros,
    "cycle": model.cycle,
    "reverts": model.reverting_level,
    "kind": model.other_kind,
    "hump": model.hump,
    "scale": model.depends_on_scale,
    "short lags change": model.short_lags_change,
    "unlike steps": timing.change_between_unlike_steps,
    "loud": model.loud_stretch,
    "no range": model.no_scaling_range,
    "outside": model.outside_unit_interval,
}
# These need only the time axis, so `anomalies` and `despike` apply them too.
LABELS: Rules[TimeAxis] = {
    "dates as numbers": timing.dates_as_numbers,
    "unnamed labels": timing.sorted_by_unnamed_labels,
}
# An analysis makes these tests itself, and calls `warn_of`.
TEXTS = {
    "archive": "each chunk holds a large field at few times, and merging them can take up to "
    "{held} of memory: open the files with chunks={chunks}, or let a distributed cluster merge "
    "them by P2P.",
    "shorter than the window": "The series is shorter than the window ({n}, a window of {window}). "
    "Estimates use what there is, and are NaN where that is under min_periods: give a shorter "
    "window.",
    "unstable pilot": "The linearized integral is far outside its possible range, since its pilot "
    'is unstable, as it is when the size of the increments changes fast: use method="block".',
    "no window chosen": "There are too few valid pairs to choose a window by, so this is the "
    "default one: use longer series.",
}
_TOPICS = [*SEPARATE, *ARTEFACTS, *LOSSES, *MISFITS]


def diagnose(variables: Sequence[AnalysedVariable], looks: int = 1) -> list[Remark]:
    """Return a remark on each topic that applies, with the variables that it applies to.

    The chance of a false one is shared among so many `looks` at the data.
    """
    tested = looks * sum(variable.sample_shape[0] for variable in variables)
    texts: dict[str, str] = {}
    titles: dict[str, list[str]] = {}
    with (
        np.errstate(all="ignore"),
        kernels.enabled(any(v.large and v.in_memory for v in variables)),
    ):
        for variable in variables:
            for topic, text in _findings(replace(variable, tested=tested)):
                if text:
                    texts.setdefault(topic, text)
                    titles.setdefault(topic, []).append(variable.member.title)
    # With intervals as stamps, all that is said of the time axis is beside the point.
    return [
        Remark(topic, texts[topic], _listed(titles[topic]), alone=topic == "intervals")
        for topic in sorted(texts, key=_TOPICS.index)
    ]


def warn_of(topic: str, title: str = "", **values: Any) -> None:
    """Give the warning for a test that an analysis makes itself."""
    warn(Remark(topic, TEXTS[topic].format(**values), title))


def warn_of_labels(time: TimeAxis) -> None:
    """Give the warning about labels of time that may have been misread."""
    for topic, text in islice(_apply(LABELS, time), 1):
        warn(Remark(topic, text))


def _findings(variable: AnalysedVariable) -> Iterator[tuple[str, str]]:
    yield from _apply(SEPARATE, variable)
    sample = variable.sample
    if sample and (artefact := next(_apply(ARTEFACTS, sample), None)):
        yield artefact
        return
    yield from islice(_apply(LOSSES, variable), 1)
    if sample:
        yield from islice(_apply(MISFITS, sample), 1)


def _apply(rules: Rules[_T], data: _T) -> Iterator[tuple[str, str]]:
    return ((topic, text) for topic, rule in rules.items() if (text := rule(data)) is not None)


def _listed(titles: list[str]) -> str:
    titles = list(dict.fromkeys(titles))
    if len(titles) > 4:
        return f"{', '.join(titles[:3])} and {len(titles) - 3} more"
    return ", ".join(titles)
