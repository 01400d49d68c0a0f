"""Tests for data that leave too few valid pairs or windows, so that results are lost."""

import numpy as np

from xhurst._types import Ints
from xhurst.chunks.plan import is_lazy
from xhurst.diagnostics.evidence import Evidence, Finding
from xhurst.diagnostics.sample import Sample, Subject, pick, spread_over
from xhurst.estimators.cells import pairs_by_scale
from xhurst.estimators.fluctuation.curves import MIN_WINDOWS, default_scales
from xhurst.estimators.increments import Pairs
from xhurst.labels.time.axis import inserted_samples
from xhurst.labels.time.stamps import format_labels

# With pairs at under this share of the samples, the default `min_periods` makes most results NaN.
_MIN_SHARE = 0.25
_MAX_INSPECTED = 1 << 18  # samples
_MIN_SAMPLES = 16  # a series with fewer counts as empty
_STRETCH = 250  # rows at scale 1; in so many, scattered holes leave nearly the same share of pairs


def short_runs(e: Evidence) -> Finding:
    """Tell from the time axis alone, so for lazy data too, that few pairs are free of gaps."""
    increments, n = e.subject.increments, e.subject.time.size
    if not increments.breaks.size or increments.outline:
        return False
    # This holds for noise too, whose first value after a gap is left out.
    span = 4 * increments.scale + 1
    pairs = np.maximum(np.diff(increments.breaks, prepend=0, append=n) - span + 1, 0).sum()
    return bool(pairs < _needed_share(e) * (n - increments.pair_reach)) and {
        "span": span,
        "or_bridge": ', or gaps="bridge" if some are absent' * (e.subject.gaps != "bridge"),
    }


def _needed_share(e: Evidence) -> float:
    return 0.5 if e.assumptions.whole_segments else _MIN_SHARE


def lost_stretch(e: Evidence) -> Finding:
    """Tell from the time axis that gaps take most pairs from one stretch, and few from another."""
    time, k, inserted = e.subject.time, e.subject.increments.scale, inserted_samples(e.subject.time)
    # A change in the sampling rate has its own note, and long lags of noise reach across holes.
    if time.notes or e.subject.increments.outline or not (time.breaks.size or inserted):
        return False
    if inserted and k > 1 and e.subject.increments.kind == "noise":
        return False
    rows = np.arange(e.subject.values.shape[e.subject.axis])
    positions, size = inserted.position(rows) if inserted else rows, _STRETCH * k
    # Each sample gets the number of its run between gaps, and a pair needs five from one run.
    run = np.full(time.size, -1)
    run[positions] = np.searchsorted(time.breaks, positions, "right")
    ends = positions[positions >= 4 * k]
    has_pair = np.logical_and.reduce([run[ends - lag * k] == run[ends] for lag in range(1, 5)])
    shares = has_pair[: len(ends) // size * size].reshape(-1, size).mean(axis=1)
    lost = np.flatnonzero(shares < _needed_share(e))
    if not lost.size or shares.max() < 0.9:
        return False
    start, end = format_labels(time.labels(ends[[lost[0] * size, (lost[-1] + 1) * size - 1]]))
    return {"start": start, "end": end}


def few_pairs(cause: str, e: Evidence) -> Finding:
    if not e.has_sample:
        return False
    reach, total = e.sample.increments.pair_reach, e.scores.pairs
    possible = np.isfinite(e.sample.x).sum(axis=1) - reach
    sparse = (possible >= 100) & (total.count + total.flat < _MIN_SHARE * possible)
    if not sparse.any() or _kind_of_holes(e.sample, int(sparse.argmax())) != cause:
        return False
    return {"span": reach + 1, "otherwise": _unless_by_design(e.subject)}


def _kind_of_holes(sample: Sample, series: int) -> str:
    """Tell NaN rows from the absent ones that bridging has put among them, by which are more."""
    valid = np.flatnonzero(np.isfinite(sample.x[series]))
    if not valid.size or not (inserted := inserted_samples(sample.subject.time)):
        return "holes"
    ends = sample.start + valid[[0, -1]]
    positions, rows = np.ptp(ends) + 1, np.ptp(inserted.row(ends)) + 1
    return "absent" if positions - rows > rows - len(valid) else "holes"


def _unless_by_design(subject: Subject) -> str:
    return "sample the data more coarsely" if subject.gaps == "bridge" else 'gaps="bridge"'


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
        "otherwise": _unless_by_design(subject),
    }


def _cause_of_loss(subject: Subject) -> str | None:
    results = subject.results.values()
    if not subject.in_memory or not results or any(map(is_lazy, results)):
        return None
    if not (which := _mostly_nan(subject)).size:
        return None
    if subject.increments.outline:
        return "triples"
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
        return _kind_of_holes(sample, i)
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
