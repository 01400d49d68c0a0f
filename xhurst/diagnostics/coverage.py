"""Tests for data that leave too few valid pairs or windows, so that results are lost."""

import numpy as np

from xhurst._types import Ints
from xhurst.chunks.plan import is_lazy
from xhurst.diagnostics.evidence import Evidence, Finding, on_sample
from xhurst.diagnostics.sample import Sample, Subject, pick, spread_over
from xhurst.estimators.fluctuation.curves import MIN_WINDOWS, default_scales
from xhurst.estimators.increments import Pairs
from xhurst.estimators.sums import pairs_by_scale

# With pairs at under this share of the samples, the default `min_periods` makes most results NaN.
_MIN_SHARE = 0.25
_MAX_INSPECTED = 1 << 18  # samples
_MIN_SAMPLES = 16  # a series with fewer counts as empty


def short_runs(e: Evidence) -> Finding:
    """Tell from the time axis alone, so for lazy data too, that few pairs are free of gaps."""
    increments, n = e.subject.increments, e.subject.time.size
    if not increments.breaks.size:
        return False
    # This holds for noise too, whose first value after a gap is left out.
    span = 4 * increments.scale + 1
    pairs = np.maximum(np.diff(increments.breaks, prepend=0, append=n) - span + 1, 0).sum()
    needed = 0.5 if e.assumptions.whole_segments else _MIN_SHARE
    return bool(pairs < needed * (n - increments.pair_reach)) and {"span": span}


@on_sample
def few_pairs(e: Evidence) -> Finding:
    reach, total = e.sample.increments.pair_reach, e.scores.pairs
    possible = np.isfinite(e.sample.x).sum(axis=1) - reach
    sparse = (possible >= 100) & (total.count + total.flat < _MIN_SHARE * possible)
    return bool(sparse.any()) and {"span": reach + 1}


def lost_scales(e: Evidence) -> Finding:
    """For DFA and R/S, whose slope is then from other scales than the caller thinks."""
    subject, estimator = e.subject, e.assumptions.fluctuation
    if estimator is None or subject.close or not subject.in_memory:
        return False
    windows = np.moveaxis(subject.results["windows"], subject.axis, -1)
    lost = windows.reshape(-1, len(estimator.scales)) == 0
    lost = lost[~lost.all(axis=1)]
    if not estimator.by_default:
        return bool(2 * lost.any(axis=1).sum() > len(lost))
    # Gaps in the stamps shorten the default scales before any is lost.
    possible = len(default_scales(subject.time.size // MIN_WINDOWS))
    shortened = subject.time.breaks.size and 3 * len(estimator.scales) < 2 * possible
    # It is normal for a series that starts late to lose the longest few.
    return bool(shortened or 2 * (3 * lost.sum(axis=1) > lost.shape[1]).sum() > len(lost))


def lost_to(cause: str, e: Evidence) -> Finding:
    """Tell whether some series' results are mostly NaN for a cause, though their samples vary."""
    subject, local = e.subject, e.assumptions.window is not None
    return e.once(_cause_of_loss) == cause and {
        "some": " of some series" * (subject.values.size > subject.values.shape[subject.axis]),
        "lower": "lower min_periods, or " * local,
        "shorten": "shorten the window" if local else "lower scale or segment",
    }


def _cause_of_loss(subject: Subject) -> str | None:
    results = subject.results.values()
    if not subject.in_memory or not results or any(map(is_lazy, results)):
        return None
    if not (which := _mostly_nan(subject)).size:
        return None
    sample = Sample.of(subject, which[:16])
    (sums,) = sample.summarise(pairs_by_scale(sample.increments, [sample.increments.scale]))
    total, present = Pairs(*sums), np.isfinite(sample.x).sum(axis=1)
    # A constant or a straight line has no H under any setting.
    if not (varying := np.flatnonzero((total.count > 0) | (total.flat == 0))).size:
        return None
    i = varying[0]
    if total.flat[i] > total.count[i]:
        return "zeros"
    if total.count[i] + total.flat[i] < 0.6 * (present[i] - sample.increments.pair_reach):
        return "holes"
    return "padding" if present[i] < sample.size / 2 else "length"


def _mostly_nan(subject: Subject) -> Ints:
    """Return the flat indices of some series that have samples, and no result at most of them."""
    result, axis, step = next(iter(subject.results.values())), subject.axis, subject.step
    if subject.result_axes is None:
        probes = np.moveaxis(result, axis, 0)[:: -(-result.shape[axis] // 16)]
        suspects = 3 * np.isnan(probes).sum(axis=0) > len(probes)
    else:
        suspects = np.isnan(result).all(axis=tuple(range(axis, axis + subject.result_axes)))
    if not (which := np.flatnonzero(suspects)).size:
        return which

    # Many series may be fully masked, so thin time to inspect more of them.
    n = subject.values.shape[axis]
    stride = max(1, min(n * len(which) // _MAX_INSPECTED, n // 256)) * step
    which = which[spread_over(len(which), max(1, _MAX_INSPECTED * stride // n))]
    present = np.isfinite(pick(subject.values, axis, which, np.s_[::stride]))
    enough = present.sum(axis=1) * stride >= _MIN_SAMPLES
    if subject.result_axes is None:
        lost = present & np.isnan(pick(result, axis, which, np.s_[:: stride // step]))
        # A few lost results are normal, as at the start of a one-sided window.
        enough &= 2 * lost.sum(axis=1) > np.maximum(present.sum(axis=1), 4)
    return which[enough]
