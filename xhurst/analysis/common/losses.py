"""Results that are lost where there are samples, and why."""

from collections.abc import Iterator

import numpy as np

from xhurst._warnings import Remark
from xhurst.analysis.common.answers import Answer, Needs
from xhurst.analysis.common.findings import CLOSE, SPARSE
from xhurst.analysis.common.sample import Sample, pick, spread_over
from xhurst.analysis.common.series import Series
from xhurst.engine.arrays import Ints
from xhurst.estimators.methods.ratio import OverallRatio
from xhurst.estimators.pairs import PairSums

_PROBES = 16  # rows of a result that tell whether it is mostly NaN
_LOOKED_AT = 1 << 18  # samples
_FEWEST = 16  # samples, under which a series is as good as empty


def between_gaps(series: Series, needs: Needs) -> Iterator[Remark]:
    """Tell from the time axis alone that few pairs are free of gaps."""
    increments = series.increments
    if not increments.breaks.size:
        return
    runs = np.diff(increments.breaks, prepend=0, append=series.n)
    # Also in noise, whose first value after a gap is left out.
    pairs = np.maximum(runs - 4 * increments.scale, 0).sum()
    if pairs < (0.5 if needs.in_segments else SPARSE) * (series.n - increments.first):
        yield Remark(
            "gaps",
            f"gaps in time leave few runs of the {4 * increments.scale + 1} samples that a pair of "
            'increments needs, so results are NaN or vague: pass gaps="ignore" if the rows are in '
            'effect consecutive, or gaps="bridge" if some are absent.',
        )


def lost_results(series: Series, answer: Answer) -> Iterator[Remark]:
    """Look for series whose result is mostly NaN, though they have samples that vary."""
    which = _mostly_nan(series, answer)
    if not which.size:
        return
    sample = Sample.of(series, which[:16])
    sums = sample.sums(OverallRatio(increments=sample.increments, n=sample.size))
    whole, present = PairSums(*sums.segments).total(), np.isfinite(sample.x).sum(axis=1)
    # A constant or a straight line has no H under any setting.
    if not (varying := np.flatnonzero((whole.pairs > 0) | (whole.flats == 0))).size:
        return
    i, local = varying[0], answer.needs.window is not None
    if whole.flats[i] > whole.pairs[i]:
        cause, remedy = "most increments are zero", "sum or sample the data more coarsely"
    elif whole.pairs[i] + whole.flats[i] < 0.6 * (present[i] - sample.increments.first):
        cause, remedy = "NaN rows leave few pairs", CLOSE
    elif present[i] < sample.size / 2:
        cause, remedy = (
            "they fill little of the axis",
            'pass gaps="close" to suit the defaults to each',
        )
    else:
        cause, remedy = (
            "they are too short",
            "shorten the window" if local else "lower scale or segment",
        )
    lower = "lower min_periods, or " * local
    some = "" if series.values.size == series.values.shape[series.axis] else " of some series"
    yield Remark("empty", f"most of the result{some} is NaN, since {cause}: {lower}{remedy}.")


def _mostly_nan(series: Series, answer: Answer) -> Ints:
    """Return the flat indices of some series with samples, at most of which there is no result."""
    result, axis = next(iter(answer.fields.values())), series.axis
    n = series.values.shape[axis]
    if answer.over_time:
        probes = np.moveaxis(result, axis, 0)[:: -(-result.shape[axis] // _PROBES)]
        suspects = 3 * np.isnan(probes).sum(axis=0) > len(probes)
    else:
        suspects = np.isnan(result).all(axis=tuple(range(axis, axis + len(answer.dims))))
    which = np.flatnonzero(suspects)
    if not which.size or answer.pooled:
        return which[:0]
    # Many may be land, so look at as many as can be, each at few rows.
    stride = max(1, min(n * len(which) // _LOOKED_AT, n // 256)) * series.step
    which = which[spread_over(len(which), max(1, _LOOKED_AT * stride // n))]
    present = np.isfinite(pick(series.values, axis, which, np.s_[::stride]))
    enough = present.sum(axis=1) * stride >= _FEWEST
    if answer.over_time:
        lost = present & np.isnan(pick(result, axis, which, np.s_[:: stride // series.step]))
        # A few lost results are usual, as at the start of a one-sided window.
        enough &= 2 * lost.sum(axis=1) > np.maximum(present.sum(axis=1), 4)
    return which[enough]
