"""Classify the spacing of sorted stamps: even, even with gaps, at several rates, or uneven."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.labels.time.stamps import BATCH_SIZE, DAY, Stamps

GAPS = ("auto", "ignore", "raise")
MIN_ROWS = 64  # a shorter record tells too little of its spacing to be compared with a longer one
_STEP_TOLERANCE = 0.25  # relative difference up to which two steps count as equal
_MAX_HOLIDAY = 14 * DAY  # a longer pause between trading days is a gap
_MIN_WEEKDAY_SHARE = 0.1  # a weekday present in a smaller share of weeks is not a trading day
_MIN_RUN_LENGTH = 8  # consecutive unusual steps that can count as another rate
_MAX_WEEKEND = 4.5 * DAY  # a weekend with a holiday on either side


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
    first = np.arange(min(starts, BATCH_SIZE))
    if starts > BATCH_SIZE:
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


def find_rate_change(
    steps: NDArray[Any], typical: float, seconds: float | None, trading: bool
) -> slice | None:
    """Return the longest run of unusual steps, if it is too long to be randomly missing rows."""
    max_step = _MAX_WEEKEND / seconds if trading and seconds else 1.25 * typical
    unusual = np.flatnonzero((steps > max_step) | (steps < 0.75 * typical))
    if len(unusual) < _MIN_RUN_LENGTH:
        return None
    edges = np.concatenate([[0], np.flatnonzero(np.diff(unusual) > 1) + 1, [len(unusual)]])
    run = int(np.diff(edges).argmax())
    first, length = int(unusual[edges[run]]), int(edges[run + 1] - edges[run])
    # If a share p of n steps is unusual, about n p^k runs of length k occur by chance. Require that
    # number to be under 1/1000.
    share = min((len(unusual) - length + 1) / (len(steps) - length + 2), 0.5)
    if length < max(_MIN_RUN_LENGTH, math.log(1000 * len(steps)) / -math.log(share)):
        return None
    return slice(first, first + length)


def describe_step(ticks: float, seconds: float | None) -> str:
    if not seconds:
        return f"{ticks:g}"
    units = {"d": DAY, "h": 3600, "min": 60}
    length = ticks * seconds
    name, size = next((unit for unit in units.items() if length >= unit[1]), ("s", 1))
    return f"{length / size:.4g} {name}"


def rate_note(
    dim: Any, ends: Any, steps: NDArray[Any], typical: float, seconds: float | None, left_out: bool
) -> str:
    observed, expected = (
        describe_step(step, seconds) for step in (float(np.median(steps)), typical)
    )
    effect = "is left out" if left_out else "mixes in another scale"
    return (
        f"From {ends[0]} to {ends[1]}, {dim!r} steps by {observed} in place of {expected}, so that "
        f"stretch {effect}: analyse it apart, or thin all the data to the longer step."
    )
