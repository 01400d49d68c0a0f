"""Bridge gaps in an even axis with missing samples, except for regular pauses such as nights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Bools, Floats, Ints
from xhurst.labels.time import spacing
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.stamps import DAY, Stamps

# Inserted samples take memory and time, so their number is limited.
_MAX_GAP_SAMPLES = 1 << 17
_MAX_INSERTED_PER_ROW = 9
MIN_NIGHT = 6 * 3600.0  # seconds; where the usual hours are unknown, a longer pause is a night
# For each cycle: its length in seconds, the number of bins that it is cut into, and the number of
# cycles that a record must span to show a regular pause.
_CYCLES = (DAY, 48, 1), (7 * DAY, 7, 2), *((year * DAY, 12, 2) for year in (360, 365, 365.2425))
_MIN_BIN_SHARE = 0.1  # a bin with fewer rows, relative to the fullest bin, is a regular pause


@dataclass(frozen=True)
class InsertedSamples:
    """Where absent samples are inserted between the rows, which are in time order."""

    rows: Ints  # the first row after each bridged gap
    absent: Ints  # 0, and then the cumulative number of absent samples before each of those rows

    @classmethod
    def of(cls, rows: Ints, lengths: Ints) -> "InsertedSamples":
        return cls(rows, np.cumsum(np.append(0, lengths)))

    def position(self, row: Any) -> Any:
        return row + self.absent[np.searchsorted(self.rows, row, "right")]

    def row(self, position: Ints) -> Ints:
        """Return the last row at or before each position."""
        passed = np.searchsorted(self.position(self.rows), position, "right")
        following = np.append(self.rows, np.iinfo(np.int64).max)[passed]
        return np.minimum(position - self.absent[passed], following - 1)

    def spread(self, first: int, values: Floats, axis: int) -> tuple[int, Floats]:
        """Return the position of row `first`, and the values from there on with NaN inserted."""
        positions = self.position(np.arange(first, first + values.shape[axis] + 1))
        shape = [*values.shape[:axis], positions[-1] - positions[0], *values.shape[axis + 1 :]]
        out = np.full_like(values, np.nan, shape=shape)
        np.moveaxis(out, axis, 0)[positions[:-1] - positions[0]] = np.moveaxis(values, axis, 0)
        return int(positions[0]), out


@dataclass(frozen=True, kw_only=True)
class BridgedAxis(TimeAxis):
    """An axis whose positions also count absent samples."""

    original: TimeAxis
    inserted: InsertedSamples

    def labels(self, positions: NDArray[Any]) -> NDArray[Any]:
        return self.original.labels(self.inserted.row(positions))


def inserted_samples(axis: TimeAxis) -> InsertedSamples | None:
    return axis.inserted if isinstance(axis, BridgedAxis) else None


def bridge(axis: TimeAxis) -> TimeAxis:
    """Return the axis with gaps bridged where possible. The other gaps remain breaks."""
    stamps, breaks = axis.stamps, axis.breaks
    if stamps is None or not breaks.size:
        return axis
    steps = np.diff(stamps.ticks)
    typical, _, trading = spacing.typical_step(stamps, steps)
    # Use the mean step, since months differ in length and trading days skip weekends.
    regular_steps = (
        np.delete(steps, breaks - 1) if trading else steps[abs(steps - typical) <= typical / 4]
    )
    lengths = _absent_samples(
        steps[breaks - 1], float(regular_steps.mean()) if regular_steps.size else typical, trading
    )
    lengths[_recurring(stamps, breaks, typical) | (lengths > axis.size)] = 0
    shortest_first = np.sort(lengths)
    over_budget = shortest_first[np.cumsum(shortest_first) > _MAX_INSERTED_PER_ROW * axis.size]
    bridged = (lengths > 0) & (lengths < over_budget.min(initial=_MAX_GAP_SAMPLES + 1))
    if not bridged.any():
        return axis
    inserted = InsertedSamples.of(breaks[bridged], lengths[bridged])
    positions = inserted.position(np.arange(axis.size))
    offsets = np.interp(np.arange(positions[-1] + 1), positions, stamps.ticks - stamps.ticks[0])
    ticks = stamps.ticks[0] + offsets.astype(stamps.ticks.dtype)
    ticks[positions] = stamps.ticks
    changed = {
        "size": len(ticks),
        "stamps": replace(stamps, ticks=ticks),
        "breaks": inserted.position(breaks[~bridged]),
        "even": bool(np.ptp(np.diff(ticks)) <= 1e-3 * typical),
    }
    return BridgedAxis(**vars(axis) | changed, original=axis, inserted=inserted)


def _absent_samples(gaps: NDArray[Any], step: float, trading: bool = False) -> Ints:
    """Count the samples that each gap lacks; 0 if the steps do not resume on the same grid."""
    steps = np.minimum(gaps / step, 2.0**40)
    whole = np.round(steps)
    usable = (whole > 1) & (whole <= _MAX_GAP_SAMPLES + 1) & (trading | (abs(steps - whole) <= 0.3))
    return np.where(usable, whole - 1, 0).astype(np.int64)


def absent_in_stream(
    steps: NDArray[Any], typical: float, tick: float | None, trading: bool
) -> Ints:
    """Count absent samples in a stream, where the mean step and regular pauses are unknown.

    If the step is shorter than a night, a pause longer than a night is not bridged.
    """
    seconds, month = typical * (tick or np.nan), 365.2425 / 12 * DAY
    if seconds > 0.9 * month and abs(seconds / month / round(seconds / month) - 1) < 0.03:
        typical *= round(seconds / month) * month / seconds
    nights = (seconds < MIN_NIGHT) & (steps * (tick or 0) > MIN_NIGHT + seconds)
    return _absent_samples(steps, typical * (7 / 5 if trading else 1), trading) * ~nights


def _recurring(stamps: Stamps, breaks: Ints, typical: float) -> Bools:
    """Tell which gaps cover a part of the day, week or year in which rows are rare."""
    recurs = np.zeros(len(breaks), bool)
    if not stamps.seconds:
        return recurs
    step, seconds = typical * stamps.seconds, stamps.ticks * stamps.seconds
    for cycle, bins, min_cycles in _CYCLES:
        bins = min(bins, int(cycle / step + 0.25))
        if bins < 2 or seconds[-1] - seconds[0] < min_cycles * cycle:
            continue
        # Shift the phase by half a step, so that the uneven starts of months fall inside a bin.
        phase = (seconds - seconds[0]) * (bins / cycle) + min(0.5, step * bins / cycle / 2)
        bin_index = np.floor(phase).astype(np.int64)
        rows = np.bincount(bin_index % bins, minlength=bins)
        sparse_bins = np.cumsum(np.append(0, rows < _MIN_BIN_SHARE * rows.max()))
        first, last = (
            i // bins * sparse_bins[-1] + sparse_bins[i % bins]
            for i in (bin_index[breaks - 1] + 1, bin_index[breaks])
        )
        recurs |= last > first
    return recurs
