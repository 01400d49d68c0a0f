"""The rules on the spacing of time stamps: what is even, what is a gap, and what is neither."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.labels.time.stamps import DAY, Stamps

GAPS = ("auto", "ignore", "raise")
_EVEN = 0.25
_LONGEST_HOLIDAY = 14 * DAY
_RARE = 0.1
_SAMPLE = 1 << 15


def step_range(ticks: NDArray[Any]) -> tuple[float, float]:
    """Return the least and the greatest step, or NaN if a stamp is."""
    with np.errstate(invalid="ignore", over="ignore"):
        # A piece at a time, so that the steps stay in cache.
        pieces = (np.diff(ticks[i : i + _SAMPLE + 1]) for i in range(0, len(ticks) - 1, _SAMPLE))
        least, most = np.transpose([(steps.min(), steps.max()) for steps in pieces])
    return float(least.min()), float(most.max())


def is_even(stamps: Stamps, least: float, most: float) -> bool:
    """Tell from their range alone that sorted stamps are evenly spaced."""
    ticks = stamps.ticks
    if most <= (1 + _EVEN) * least:
        return True
    # Single precision can be nearly as coarse as the step: then the stamps are a rounded line.
    rounding = stamps.resolution * max(abs(ticks[0]), abs(ticks[-1]))
    if most - least > rounding:
        return False
    line = np.linspace(ticks[0], ticks[-1], len(ticks))
    return bool(abs(ticks - line).max() <= min(rounding, (line[1] - line[0]) * 0.75))


def usual_step(stamps: Stamps, steps: NDArray[Any]) -> tuple[float, bool, bool]:
    """Return the usual step, whether most steps are near it, and whether these are trading days."""
    usual = float(np.partition(steps, middle := (len(steps) - 1) // 2)[middle])
    trading = False
    if stamps.seconds and abs(usual * stamps.seconds - DAY) <= _EVEN * DAY:
        days = stamps.days()
        # A rare session, as on a festival, does not make its weekday a trading day.
        weeks = 1 + np.count_nonzero(np.diff(days // 7))
        absent = int(np.count_nonzero(np.bincount(days % 7, minlength=7) < _RARE * weeks))
        # In under two weeks, a single absent weekday is just a missing row.
        trading = absent >= (1 if days[-1] - days[0] >= 14 else 2)
    near = int(np.count_nonzero(abs(steps - usual) <= _EVEN * usual))
    return usual, trading or 2 * near >= len(steps), trading


def is_gap(
    steps: NDArray[Any], usual: float, seconds: float | None, trading: bool
) -> NDArray[np.bool_]:
    """Tell which steps no increment may span. A far shorter step is of another scale."""
    # An hour more, since a pause may hold a change of the clocks.
    longest = (_LONGEST_HOLIDAY + 3600) / seconds if trading and seconds else 1.5 * usual
    return (steps > longest) | (steps < 0.5 * usual)


def samples_in(span: float, stamps: Stamps, even: bool) -> int:
    """Return the median number of samples in a span of ticks."""
    ticks = stamps.ticks
    record = float(ticks[-1] - ticks[0])
    step = record / (len(ticks) - 1)
    if stamps.resolution:
        # Floating-point stamps that should be exactly a span apart may be a little less.
        span -= 0.01 * min(step, span)
    else:
        span = math.ceil(span * (1 - 1e-15))
    if even or span > record:
        return math.ceil(span / step)
    starts = int(np.searchsorted(ticks, ticks[-1] - span, "right"))
    first = np.arange(min(starts, _SAMPLE))
    if starts > _SAMPLE:
        # Steps of the golden ratio fall in with no weekly or daily rhythm.
        first = (first * 0.6180339887 % 1 * starts).astype(int)
    counts = np.searchsorted(ticks, ticks[first] + span) - first
    return int(np.quantile(counts, 0.5, method="higher"))
