"""Put stamps in order, and tell how they are spaced: evenly, evenly with gaps, or unevenly.

`sorted_stamps` refuses missing and repeated stamps. `Spacing` then tells the usual steps from gaps,
and `samples_in` counts the samples in a duration.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from xhurst._types import Bools
from xhurst.labels.time.stamps import DAY, RepeatError, Stamps, format_labels, plain, read_stamps

Order: TypeAlias = (
    slice | NDArray[np.intp] | None
)  # the index that sorts the rows, if any is needed

BACKWARDS = slice(None, None, -1)
_MAX_TICK_RANGE = 2.0**62  # differences of ticks within this range cannot overflow int64
_CLOCK_CHANGE = 3600  # seconds by which a local clock goes back in autumn
_BATCH_SIZE = 1 << 15  # stamps examined at a time

_MAX_FILL_DISTANCE = 2.0**50  # in steps: floats of that size can hardly tell one step from the next
_MAX_FILL_VALUES = 3  # different ones that are looked for at each end of a record
_MIN_ORDINARY_STAMPS = 32  # fewer tell too little of where a stamp belongs
_MAX_PAUSE = 366 * DAY  # a stamp after a night or a winter is no fill value

GAPS = ("auto", "ignore", "raise")
MIN_ROWS = 64  # a shorter record tells too little of its spacing to be compared with a longer one
_STEP_TOLERANCE = 0.25  # relative difference up to which two steps count as equal
_MAX_HOLIDAY = 14 * DAY  # a longer pause between trading days is a gap
_MIN_WEEKDAY_SHARE = 0.1  # a weekday present in a smaller share of weeks is not a trading day
_MIN_RUN_LENGTH = 8  # consecutive unusual steps that can count as another rate
_MAX_WEEKEND = 4.5 * DAY  # a weekend with a holiday on either side
_MAX_USUAL_RATIO = 1.15  # between steps; beyond this, misplaced edges of slices pull H towards 0.5


def sorted_stamps(
    coordinate: xr.Variable, dim: Hashable, repeats: bool = False
) -> tuple[Stamps, Order, float, float]:
    """Return sorted stamps, the order that sorts them, and their smallest and largest step.

    With `repeats`, rows that run one way in time may share a stamp, and then keep their order.
    """
    stamps = read_stamps(coordinate, str(dim))
    ticks = stamps.ticks
    min_step, max_step = step_range(ticks) if len(ticks) > 1 else (1.0, 1.0)
    # NaT is the smallest int64, so a step to or from it may wrap around to a large positive one.
    span = float(ticks[-1]) - float(ticks[0])
    if (
        min_step > 0
        and span >= 0
        and max(max_step, span) < _MAX_TICK_RANGE
        and not _is_missing(ticks[:1]).any()
    ):
        return stamps, None, min_step, max_step
    if (stamps := _checked(stamps, dim)).ticks is not ticks:
        min_step, max_step = step_range(ticks := stamps.ticks)
    if min_step > 0:
        return stamps, None, min_step, max_step
    order = BACKWARDS if max_step < 0 else np.argsort(ticks, kind="stable")
    min_step, max_step = step_range(ticks := ticks[order])
    if min_step > 0:
        return replace(stamps, ticks=ticks), order, min_step, max_step
    if repeats and (found := _running_one_way(stamps)):
        return *found, 0, max_step
    raise _repeat_error(coordinate, dim, replace(stamps, ticks=ticks), order)


def stamps_in_any_order(coordinate: xr.Variable, dim: Hashable) -> tuple[Stamps, Order]:
    """Return sorted stamps and the order that sorts them. Rows may share a stamp."""
    stamps = _checked(read_stamps(coordinate, str(dim)), dim)
    ticks = stamps.ticks
    if (ticks[1:] >= ticks[:-1]).all():
        return stamps, None
    order = BACKWARDS if (ticks[1:] <= ticks[:-1]).all() else np.argsort(ticks, kind="stable")
    return replace(stamps, ticks=ticks[order]), order


def _checked(stamps: Stamps, dim: Hashable) -> Stamps:
    """Refuse missing stamps, and return the others in a unit whose differences cannot overflow."""
    ticks = stamps.ticks
    if (missing := _is_missing(ticks)).any():
        raise ValueError(
            f"{dim!r} has a missing stamp, first in row {missing.argmax()}: drop such rows."
        )
    if ticks.dtype.kind == "f" or float(ticks.max()) - float(ticks.min()) < _MAX_TICK_RANGE:
        return stamps
    if stamps.seconds == 1e-9:
        return in_microseconds(stamps)
    return replace(stamps, ticks=ticks.astype(np.float64), zone=None)


def _running_one_way(stamps: Stamps) -> tuple[Stamps, slice | None] | None:
    """Return the stamps from the oldest row on, and that order, unless the rows are shuffled.

    While a local clock repeats an hour, the stamps that are returned stand still.
    """
    order = BACKWARDS if stamps.ticks[0] > stamps.ticks[-1] else None
    ticks = stamps.ticks[order or slice(None)]
    latest = np.maximum.accumulate(ticks)
    behind = (latest - ticks) * (stamps.seconds or 1)
    by_clock = stamps.seconds and behind.max() <= _CLOCK_CHANGE and 10 * (behind > 0).mean() < 1
    if ticks[0] == ticks[-1] or (behind.any() and not by_clock):
        return None
    return replace(stamps, ticks=latest), order


def in_microseconds(stamps: Stamps) -> Stamps:
    """Coarsen nanoseconds, whose differences overflow over a few centuries."""
    if stamps.ticks.dtype.kind == "f" or stamps.unit is not None:
        return stamps
    return replace(stamps, ticks=stamps.ticks // 1000, seconds=1e-6)


def _repeat_error(
    coordinate: xr.Variable, dim: Hashable, stamps: Stamps, order: Order
) -> ValueError:
    steps = np.diff(stamps.ticks)
    rows = np.arange(coordinate.size)[order][1:][steps == 0]
    first = rows.min()
    cause = f"{dim!r} has a repeated stamp, first {coordinate[first].values} in row {first}"
    if notes := fill_value_notes(coordinate, stamps, order):
        return RepeatError(f"{cause}. {notes[0]}")
    if 10 * len(rows) < coordinate.size:
        remedy = (
            f"keep one row per stamp, as with drop_duplicates({dim!r}) in xarray or "
            "x[~x.index.duplicated()] in pandas"
        )
    else:
        # Dropping the repeats would lose whole series, or most of a day's rows.
        remedy = "give each row its own time"
    if steps.any() and tells_slices(steps[steps > 0]):
        in_noise = "and their mean in noise"
    else:
        in_noise = 'so pass noise at such erratic times as its running sum, with kind="path"'
    return RepeatError(
        f"{cause}: if the rows hold several series, index them by date and ticker, as with "
        f'set_index(["date", "ticker"]) in pandas; else {remedy}. An analysis with gaps="ignore" '
        'takes sorted rows as they come. One with gaps="uneven" takes the last of a stamp\'s '
        f"values in a path or a price, {in_noise}."
    )


def fill_value_notes(
    coordinate: xr.Variable, stamps: Stamps, order: Order, *, strict: bool = False, spans: int = 1
) -> tuple[str, ...]:
    """Name a sorted stamp whose distance from the others is over so many times their span.

    With `strict`, for a call that computes with the times themselves, it is an error if the stamp
    is so far off that rounding would swallow the steps.
    """
    ticks = stamps.ticks
    if len(ticks) < _MIN_ORDINARY_STAMPS:
        return ()
    # Step inwards from each end, over all the rows that share a stamp.
    low, high = [0], [len(ticks) - 1]
    for _ in range(_MAX_FILL_VALUES):
        low.append(int(np.searchsorted(ticks, ticks[low[-1]], "right")))
        high.append(int(np.searchsorted(ticks, ticks[high[-1]], "left")) - 1)
        if (ordinary := high[-1] - low[-1]) < _MIN_ORDINARY_STAMPS:
            return ()
    span = float(ticks[high[-1]]) - float(ticks[low[-1]])
    before, after = (abs(np.diff(ticks[end].astype(np.float64))).max() for end in (low, high))
    distance = max(before, after)
    if not 0 < spans * span < distance or (
        stamps.seconds and distance * stamps.seconds < _MAX_PAUSE
    ):
        return ()
    rows = np.arange(len(ticks))[slice(None) if order is None else order]
    row = rows[0 if before > after else -1]
    (label,) = format_labels(plain(coordinate[[row]].data))
    note = (
        f"The stamp {label} in row {row} lies far from all the others, as a fill value would: "
        "drop such rows, or mend their stamps."
    )
    if strict and distance > _MAX_FILL_DISTANCE * (span / ordinary):
        raise ValueError(note)
    return (note,)


def _is_missing(ticks: NDArray[Any]) -> Bools:
    return ~np.isfinite(ticks) | (ticks == np.iinfo(np.int64).min)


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


@dataclass(frozen=True)
class Spacing:
    """The usual step of some stamps, by which every step is judged."""

    step: float  # the median, in ticks
    seconds: float | None  # in a tick
    trading: bool  # whether the rows are days, of which some weekdays are absent
    regular: bool = True  # whether most steps are the usual one

    @classmethod
    def of(cls, stamps: Stamps, steps: NDArray[Any]) -> "Spacing":
        step = float(np.partition(steps, middle := (len(steps) - 1) // 2)[middle])
        trading = False
        if stamps.seconds and abs(step * stamps.seconds - DAY) <= _STEP_TOLERANCE * DAY:
            days = stamps.days()
            # A rare session, as on a festival, does not make its weekday a trading day.
            weeks = 1 + np.count_nonzero(np.diff(days // 7))
            per_weekday = np.bincount(days % 7, minlength=7)
            absent = int(np.count_nonzero(per_weekday < _MIN_WEEKDAY_SHARE * weeks))
            # In under two weeks, a single absent weekday is just a missing row.
            trading = absent >= (1 if days[-1] - days[0] >= 14 else 2)
        near = int(np.count_nonzero(abs(steps - step) <= _STEP_TOLERANCE * step))
        return cls(step, stamps.seconds, trading, regular=trading or 2 * near >= len(steps))

    def is_gap(self, steps: NDArray[Any]) -> Bools:
        """Tell which steps no increment may span: those much longer, or shorter, than is usual."""
        max_step = 1.5 * self.step
        if self.trading and self.seconds:
            # Allow an extra hour, since a holiday may include a daylight saving change.
            max_step = (_MAX_HOLIDAY + 3600) / self.seconds
        return (steps > max_step) | (steps < 0.5 * self.step)

    def other_rate(self, steps: NDArray[Any]) -> slice | None:
        """Return the longest run of unusual steps, if it is too long to be rows lost at random."""
        max_step = (1 + _STEP_TOLERANCE) * self.step
        if self.trading and self.seconds:
            max_step = _MAX_WEEKEND / self.seconds
        unusual = np.flatnonzero((steps > max_step) | (steps < (1 - _STEP_TOLERANCE) * self.step))
        if len(unusual) < _MIN_RUN_LENGTH:
            return None
        edges = np.concatenate([[0], np.flatnonzero(np.diff(unusual) > 1) + 1, [len(unusual)]])
        run = int(np.diff(edges).argmax())
        first, length = int(unusual[edges[run]]), int(edges[run + 1] - edges[run])
        # If a share p of n steps is unusual, about n p^k runs of length k occur by chance. Require
        # that number to be under 1/1000.
        share = min((len(unusual) - length + 1) / (len(steps) - length + 2), 0.5)
        if length < max(_MIN_RUN_LENGTH, math.log(1000 * len(steps)) / -math.log(share)):
            return None
        return slice(first, first + length)

    def rate_note(self, dim: Hashable, ends: NDArray[Any], steps: NDArray[Any]) -> str:
        """Describe a stretch at another rate, from the labels of its ends and its steps."""
        start, end = format_labels(ends)
        observed = describe_step(float(np.median(steps)), self.seconds)
        effect = "is left out" if self.is_gap(steps).mean() > 0.5 else "mixes in another scale"
        return (
            f"From {start} to {end}, {dim!r} steps by {observed} in place of "
            f"{describe_step(self.step, self.seconds)}, so that stretch {effect}: analyse it "
            "apart, or thin all the data to the longer step."
        )


def tells_slices(steps: NDArray[Any]) -> bool:
    """Tell whether steps change so smoothly that the slices around the stamps meet halfway."""
    return bool(np.median(step_ratios(steps)) <= _MAX_USUAL_RATIO)


def step_ratios(steps: NDArray[Any]) -> NDArray[Any]:
    """Return the factor by which each step differs from the one before it."""
    ratio = np.append(1, steps[1:] / steps[:-1])
    return np.maximum(ratio, 1 / ratio)


def describe_step(ticks: float, seconds: float | None) -> str:
    if not seconds:
        return f"{ticks:g}"
    units = {"d": DAY, "h": 3600, "min": 60}
    length = ticks * seconds
    name, size = next((unit for unit in units.items() if length >= unit[1]), ("s", 1))
    return f"{length / size:.4g} {name}"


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
