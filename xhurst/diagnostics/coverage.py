"""Rules about data that leave too few pairs, segments or windows, so that results are lost."""

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Ints
from xhurst.chunks.plan import is_lazy
from xhurst.diagnostics.sample import MAX_WHOLE, AnalysedVariable, Sample, spread_over
from xhurst.estimators.fluctuation.curves import MIN_WINDOWS, default_scales
from xhurst.labels.time.axis import inserted_samples
from xhurst.labels.time.stamps import DAY, format_labels

# With pairs at under this share of the samples, the default `min_periods` makes most results NaN.
_MIN_SHARE = 0.25
_MAX_INSPECTED = 1 << 18  # samples
_MIN_SAMPLES = 16  # a series with fewer counts as empty
_STRETCH = 250  # rows at scale 1; in so many, scattered holes leave nearly the same share of pairs
_YEAR, _MIN_OFF_SEASON = 365.2425, 75  # in days
_JOIN = 'pass gaps="ignore" if the rows are in effect consecutive'


def prices_not_positive(variable: AnalysedVariable) -> str | None:
    if variable.increments.kind != "price" or not variable.in_memory:
        return None
    prices, sample = variable.values, variable.sample
    prices = sample.values if sample and prices.size > MAX_WHOLE else prices
    if np.fmin.reduce(prices, axis=None, initial=1) > 0:
        return None
    return (
        'the series hold values ≤ 0, which count as missing with kind="price": mask them, or pass '
        'kind="path" for a spread or a price that can be negative.'
    )


def one_season(variable: AnalysedVariable) -> str | None:
    """The other seasons' rows may be absent, which the time axis shows, or NaN."""
    time, sample = variable.time, variable.sample
    if variable.gaps in ("ignore", "close", "uneven") or not (time.stamps and time.stamps.seconds):
        return None
    if sample and sample.stamps and np.isnan(sample.glimpses[0]).all(axis=0).mean() > 0.1:
        ticks = sample.stamps.ticks[np.isfinite(sample.values).any(axis=0)]
    elif 0 < time.breaks.size:
        ticks = time.stamps.ticks
    else:
        return None
    steps = np.diff(ticks) * (time.stamps.seconds / DAY)
    pauses = np.flatnonzero(steps > _MIN_OFF_SEASON)
    # Each run has several rows, and most begin a year after the last.
    if not 2 <= len(pauses) < 0.6 * len(steps):
        return None
    starts = ticks[pauses + 1] * (time.stamps.seconds / DAY)
    if np.mean(abs(np.diff(starts) - _YEAR) < 31) < 0.7 or steps.sum() > 2 * _YEAR * len(pauses):
        return None
    return (
        f"the rows are those of one season, so the lags stop short of its "
        f"{_YEAR - np.median(steps[pauses]) + np.median(steps):.0f} days: for H in each season at "
        'the same lags, call overall(by="time.season") on the whole record, or for H across the '
        "years, analyse the season's yearly values."
    )


def lost_scales(variable: AnalysedVariable) -> str | None:
    """For DFA and R/S, whose slope is then from other scales than the caller thinks."""
    estimator, time = variable.assumptions.fluctuation, variable.time
    if estimator is None or variable.close or not variable.in_memory:
        return None
    windows = np.moveaxis(variable.results["windows"], variable.axis, -1)
    lost = windows.reshape(-1, len(estimator.scales)) == 0
    lost = lost[~lost.all(axis=1)]
    if estimator.by_default:
        # Gaps in the stamps shorten the default scales before any is lost.
        possible = len(default_scales(time.size // MIN_WINDOWS))
        shortened = bool(time.breaks.size) and 3 * len(estimator.scales) < 2 * possible
        # It is normal for a series that starts late to lose the longest few.
        affected = 3 * lost.sum(axis=1) > lost.shape[1]
    else:
        shortened, affected = False, lost.any(axis=1)
    if not shortened and 2 * affected.sum() <= len(lost):
        return None
    return (
        "missing values or gaps leave no window at the longer scales, so the slope is NaN or from "
        'the shorter ones alone: see the result\'s windows, or pass gaps="close" to join the rows.'
    )


def gaps_in_time(variable: AnalysedVariable) -> str | None:
    """Tell from the time axis alone, so for lazy data too, that few pairs are free of gaps."""
    increments, time = variable.increments, variable.time
    if variable.uneven or not (increments.breaks.size or inserted_samples(time)):
        return None
    needed = 0.5 if variable.assumptions.whole_segments else _MIN_SHARE
    # This holds for noise too, whose first value after a gap is left out.
    span = 4 * increments.scale + 1
    pairs = np.maximum(np.diff(increments.breaks, prepend=0, append=time.size) - span + 1, 0).sum()
    if increments.breaks.size and pairs < needed * (time.size - increments.pair_reach):
        or_bridge = ', or gaps="bridge" if some are absent' * (variable.gaps != "bridge")
        return (
            f"gaps in time leave few runs of the {span} samples that a pair of increments needs, "
            f"so results are NaN or vague: {_JOIN}{or_bridge}."
        )
    if ends := _lost_stretch(variable, needed):
        return (
            f"gaps in time leave few pairs of increments from about {ends[0]} to {ends[1]}, as do "
            "weekends in a record that elsewhere has all days, so results there are NaN or vague: "
            f"{_JOIN}, or analyse that stretch apart."
        )
    return None


def _lost_stretch(variable: AnalysedVariable, needed: float) -> list[str]:
    """Return the ends of a stretch that loses most pairs to gaps, if another loses few."""
    time, k, inserted = variable.time, variable.increments.scale, inserted_samples(variable.time)
    # A change in the sampling rate has its own note, and long lags of noise reach across holes.
    if time.notes or (inserted and k > 1 and variable.increments.kind == "noise"):
        return []
    rows = np.arange(variable.values.shape[variable.axis])
    positions, size = inserted.position(rows) if inserted else rows, _STRETCH * k
    # Each sample gets the number of its run between gaps, and a pair needs five from one run.
    run = np.full(time.size, -1)
    run[positions] = np.searchsorted(time.breaks, positions, "right")
    ends = positions[positions >= 4 * k]
    has_pair = np.logical_and.reduce([run[ends - lag * k] == run[ends] for lag in range(1, 5)])
    shares = has_pair[: len(ends) // size * size].reshape(-1, size).mean(axis=1)
    lost = np.flatnonzero(shares < needed)
    if not lost.size or shares.max() < 0.9:
        return []
    return format_labels(time.labels(ends[[lost[0] * size, (lost[-1] + 1) * size - 1]]))


def missing_rows(variable: AnalysedVariable) -> str | None:
    if variable.uneven or not (sample := variable.sample):
        return None
    reach, total = sample.increments.pair_reach, sample.pairs.total()
    possible = np.count_nonzero(np.isfinite(sample.x), axis=1) - reach
    sparse = (possible >= 100) & (total.count + total.flat < _MIN_SHARE * possible)
    if not sparse.any():
        return None
    rows, remedy = _holes(sample, int(sparse.argmax()))
    return (
        f"{rows} leave few pairs of increments, which span {reach + 1} samples, so results are NaN "
        f"or vague: {remedy}."
    )


def _holes(sample: Sample, series: int) -> tuple[str, str]:
    """Name a series' NaN rows, or the absent ones among them if they are more, and the remedy."""
    variable, coarser = sample.variable, "sample the data more coarsely"
    valid = np.flatnonzero(np.isfinite(sample.x[series]))
    if valid.size and (inserted := inserted_samples(variable.time)):
        ends = sample.start + valid[[0, -1]]
        positions, rows = np.ptp(ends) + 1, np.ptp(inserted.row(ends)) + 1
        if positions - rows > rows - len(valid):
            return "absent rows", f"{_JOIN}, or {coarser}, so that fewer are absent"
    close = 'pass gaps="close" if they are empty by design, such as weekends, or else '
    # Bridging mends only the long increments of noise. "auto" makes do with what is left.
    if (
        variable.gaps != "bridge"
        and variable.increments.kind == "noise"
        and variable.increments.scale > 1
    ):
        return "NaN rows", close + 'gaps="bridge"'
    return "NaN rows", close + (coarser if variable.assumptions.allows_for else 'method="auto"')


def mostly_nan(variable: AnalysedVariable) -> str | None:
    """Say why some series' results are mostly NaN, though their samples vary."""
    if not _has_results(variable) or not (which := _without_results(variable)).size:
        return None
    if not (found := _cause_of_loss(variable.sample_of(which[:16]))):
        return None
    some = " of some series" * (variable.values.size > variable.values.shape[variable.axis])
    lower = "lower min_periods, or " * (variable.assumptions.window is not None)
    return f"most of the result{some} is NaN, since {found[0]}: {lower}{found[1]}."


def _cause_of_loss(sample: Sample) -> tuple[str, str] | None:
    """Return the cause and its remedy."""
    variable, valid = sample.variable, np.isfinite(sample.values)
    present, i = valid.sum(axis=1), 0
    if not variable.uneven:
        total = sample.pairs.total()
        # A constant or a straight line has no H under any setting.
        if not (varying := np.flatnonzero((total.count > 0) | (total.flat == 0))).size:
            return None
        i = varying[0]
        if total.flat[i] > total.count[i]:
            return "most increments are zero", "sum or sample the data more coarsely"
        if total.count[i] + total.flat[i] < 0.6 * (present[i] - sample.increments.pair_reach):
            rows, remedy = _holes(sample, i)
            return f"{rows} leave few pairs", remedy
    if variable.split is not None:
        share = valid[i, : max(variable.split - sample.start, 0)].sum() / present[i]
        if min(share, 1 - share) < 0.25:
            side = "before" if share < 0.5 else "after"
            remedy = "choose a time further from the end of the data, or lower segment"
            return f"the side {side} at= has too few segments", remedy
    if variable.uneven:
        cause = "too few samples have neighbours at like distances, or they do not vary"
        return cause, "lengthen any window, pass another scale, or leave out the NaN rows"
    if present[i] < sample.size / 2:
        return "they fill little of the axis", 'pass gaps="close" to suit the defaults to each'
    local = variable.assumptions.window is not None
    return (
        "they are too short",
        "shorten the window" if local else "use longer series, or lower any scale or segment",
    )


def _has_results(variable: AnalysedVariable) -> bool:
    results = variable.results.values()
    return variable.in_memory and bool(results) and not any(map(is_lazy, results))


def _without_results(variable: AnalysedVariable) -> Ints:
    """Return the flat indices of some series that have samples, and no result at most of them."""
    result, axis, step = next(iter(variable.results.values())), variable.axis, variable.step
    if variable.result_axes is None:
        probes = np.moveaxis(result, axis, 0)[:: -(-result.shape[axis] // 16)]
        suspects = 3 * np.isnan(probes).sum(axis=0) > len(probes)
    else:
        suspects = np.isnan(result).all(axis=tuple(range(axis, axis + variable.result_axes)))
    if not (which := np.flatnonzero(suspects)).size:
        return which

    # Many series may be fully masked, so thin time to inspect more of them.
    n = variable.values.shape[axis]
    stride = max(1, min(n * len(which) // _MAX_INSPECTED, n // 256)) * step
    which = which[spread_over(len(which), max(1, _MAX_INSPECTED * stride // n))]
    present = np.isfinite(variable.pick(variable.values, which, np.s_[::stride]))
    enough = present.sum(axis=1) * stride >= _MIN_SAMPLES
    if variable.result_axes is None:
        lost = present & np.isnan(variable.pick(result, which, np.s_[:: stride // step]))
        # A few lost results are normal, as at the start of a one-sided window.
        enough &= 2 * lost.sum(axis=1) > np.maximum(present.sum(axis=1), 4)
    return which[enough]


def partly_tested(variable: AnalysedVariable) -> str | None:
    if variable.result_axes is None or "flag" not in variable.results or not _has_results(variable):
        return None
    flags = np.asarray(variable.results["flag"], np.int64)
    if not (which := np.flatnonzero(flags & Flag.PARTLY_TESTED)).size:
        return None
    return (
        f"a part of the record{variable.series_name(which[0])} has data but gave no estimate, so a "
        "change there goes unseen: look at the missing values there, and sample the data more "
        "coarsely, or leave that part out."
    )
