"""Classify the spacing of time stamps: even, even with gaps, or irregular."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.labels.time.stamps import DAY, Stamps

GAPS = ("auto", "ignore", "raise")
MIN_ROWS = 64  # a shorter record tells too little of its spacing to be compared with a longer one
_STEP_TOLERANCE = 0.25  # relative difference up to which two steps count as equal
_MAX_HOLIDAY = 14 * DAY  # a longer pause between trading days is a gap
_MIN_WEEKDAY_SHARE = 0.1  # a weekday present in a smaller share of weeks is not a trading day
_BATCH_SIZE = 1 << 15  # stamps examined at a time


def step_range(ticks: NDArray[Any]) -> tuple[float, float]:
    """Return the smallest and the largest step, or NaN if any stamp is NaN."""
    with np.errstate(invalid="ignore", over="ignore"):
        # Work in batches, so that the steps stay in cache.
        pieces = (
            np.diff(ticks[i : i + _BATCH_SIZE + 1]) for i in range(0, len(ticks) - 1, _BATCH_SIZE)
        )
        minima, maxima = np.transpose([(steps.min(), steps.max()) for steps in pieces])
    return float(minima.min()), float(maxima.max())


def is_even(stamps: Stamps, min_step: float, max_step: float) -> bool:
    """Tell whether sorted stamps are evenly spaced, given their smallest and largest step."""
    ticks = stamps.ticks
    if max_step <= (1 + _STEP_TOLERANCE) * min_step:
        return True
    # Rounding to single precision can be nearly as large as the step. Such stamps are even if they
    # lie on a straight line up to that rounding.
    rounding = stamps.resolution * max(abs(ticks[0]), abs(ticks[-1]))
    if max_step - min_step > rounding:
        return False
    line = np.linspace(ticks[0], ticks[-1], len(ticks))
    return bool(abs(ticks - line).max() <= min(rounding, (line[1] - line[0]) * 0.75))


def typical_step(stamps: Stamps, steps: NDArray[Any]) -> tuple[float, bool, bool]:
    """Return the median step, whether steps are regular, and whether these are trading days."""
    typical = float(np.partition(steps, middle := (len(steps) - 1) // 2)[middle])
    trading = False
    if stamps.seconds and abs(typical * stamps.seconds - DAY) <= _STEP_TOLERANCE * DAY:
        days = stamps.days()
        # A rare session, as on a festival, does not make its weekday a trading day.
        weeks = 1 + np.count_nonzero(np.diff(days // 7))
        per_weekday = np.bincount(days % 7, minlength=7)
        absent = int(np.count_nonzero(per_weekday < _MIN_WEEKDAY_SHARE * weeks))
        # In under two weeks, a single absent weekday is just a missing row.
        trading = absent >= (1 if days[-1] - days[0] >= 14 else 2)
    near = int(np.count_nonzero(abs(steps - typical) <= _STEP_TOLERANCE * typical))
    return typical, trading or 2 * near >= len(steps), trading


def is_gap(
    steps: NDArray[Any], typical: float, seconds: float | None, trading: bool
) -> NDArray[np.bool_]:
    """Tell which steps no increment may span: those much longer, or shorter, than is typical."""
    # Allow an extra hour, since a holiday may include a daylight saving change.
    max_step = (_MAX_HOLIDAY + 3600) / seconds if trading and seconds else 1.5 * typical
    return (steps > max_step) | (steps < 0.5 * typical)


def samples_in(span: float, stamps: Stamps, even: bool) -> int:
    """Return the median number of samples in a span of ticks."""
    ticks = stamps.ticks
    record = float(ticks[-1] - ticks[0])
    step = record / (len(ticks) - 1)
    span = _rounded(span, stamps)
    if even or span > record:
        return math.ceil(span / step)
    starts = int(np.searchsorted(ticks, ticks[-1] - span, "right"))
    first = np.arange(min(starts, _BATCH_SIZE))
    if starts > _BATCH_SIZE:
        # Subsample by the golden ratio, which cannot align with a daily or weekly cycle.
        first = (first * 0.6180339887 % 1 * starts).astype(int)
    counts = np.searchsorted(ticks, ticks[first] + span) - first
    return int(np.quantile(counts, 0.5, method="higher"))


def has_steady_count(span: float, stamps: Stamps) -> bool:
    """Tell whether the median number of samples in a span stays the same as the record grows."""
    ticks, final, span = stamps.ticks, samples_in(span, stamps, False), _rounded(span, stamps)
    starts = np.arange(np.searchsorted(ticks, ticks[-1] - span, "right"))
    counts = np.searchsorted(ticks, ticks[starts] + span) - starts
    # Of the first m counts, the upper median is the one that has m // 2 others before it.
    rank = (starts + 1) // 2
    is_median = (np.cumsum(counts < final) <= rank) & (rank < np.cumsum(counts <= final))
    return bool(starts.size and is_median[starts + counts >= MIN_ROWS].all())


def _rounded(span: float, stamps: Stamps) -> float:
    if not stamps.resolution:
        return math.ceil(span * (1 - 1e-15))
    # Floating-point stamps that should be exactly a span apart may be a little less.
    step = float(stamps.ticks[-1] - stamps.ticks[0]) / (len(stamps.ticks) - 1)
    return span - 0.01 * min(step, span)
