"""Warn of data that does not suit the call."""

from collections.abc import Iterator

import numpy as np

from xhurst._warnings import warn
from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import is_lazy
from xhurst.inference.diagnosis import examine, gaps_dominate

_ADVICE = {
    "gaps": "gaps in time leave few runs of the {} samples that a pair of increments needs, so "
    'results will be NaN or vague. If the rows are in effect consecutive, pass gaps="ignore".',
    "sparse": "missing values leave few pairs of increments, which span {} samples, so results "
    "will be NaN or vague. Drop rows that are empty by design, such as weekends.",
    "not positive": 'the series hold values ≤ 0, which count as missing with kind="price".',
    "rough": "the series read as noise (H near 0). For returns, anomalies or other steps, pass "
    'kind="noise".',
    "smooth": 'the series read as far smoother than noise (H > 1). For levels, pass kind="path" or '
    'kind="price".',
}


def give_advice(prepared: list[Series]) -> None:
    """Give one warning for all that looks like a mistake. Values are looked at only in memory."""
    increments = prepared[0].increments
    found: dict[str, list[str]] = {}
    for series in prepared:
        for finding in _findings(series):
            found.setdefault(finding, []).append(series.member.title)
    span = increments.first + 1
    notes = [n for s in prepared for part in (s.member, s.time) for n in getattr(part, "notes", ())]
    notes += [f"In {', '.join(names)}, {_ADVICE[key].format(span)}" for key, names in found.items()]
    if notes:
        warn(" ".join(dict.fromkeys(notes)))


def _findings(series: Series) -> Iterator[str]:
    increments, values = series.increments, series.values
    if broken := gaps_dominate(increments, series.n):
        yield "gaps"
    if is_lazy(values):
        return
    if increments.kind == "price" and np.fmin.reduce(values, axis=None, initial=1) <= 0:
        yield "not positive"
    findings = examine(increments, values, series.axis, series.time.order)
    if findings.sparse and not broken:
        yield "sparse"
    if findings.other_kind:
        yield "smooth" if increments.kind == "noise" else "rough"
