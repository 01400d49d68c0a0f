"""Put the absent rows of an even axis back as missing samples, unless the clock explains them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Bools, Floats, Ints
from xhurst.labels.time import spacing
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.stamps import DAY, Stamps

# Bridged rows take memory and time, so there are limits: per gap, and per row that exists.
_LONGEST, _MOST = 1 << 17, 9
_NIGHT = 6 * 3600.0
# Each cycle in seconds, its number of parts, and how often a record must hold it to show a rule.
_CYCLES = (DAY, 48, 1), (7 * DAY, 7, 2), *((year * DAY, 12, 2) for year in (360, 365, 365.2425))
_RARE = 0.1


@dataclass(frozen=True)
class Filling:
    """Where absent samples go between the rows, which are in the order of time."""

    rows: Ints  # the first after each bridged gap
    absent: Ints  # 0, and then the absent samples before each of those rows

    @classmethod
    def of(cls, rows: Ints, lengths: Ints) -> "Filling":
        return cls(rows, np.cumsum(np.append(0, lengths)))

    def position(self, row: Any) -> Any:
        return row + self.absent[np.searchsorted(self.rows, row, "right")]

    def row(self, position: Ints) -> Ints:
        """Return the last row at or before each position."""
        passed = np.searchsorted(self.position(self.rows), position, "right")
        following = np.append(self.rows, np.iinfo(np.int64).max)[passed]
        return np.minimum(position - self.absent[passed], following - 1)

    def spread(self, first: int, values: Floats, axis: int) -> tuple[int, Floats]:
        """Return the position of row `first`, and the rows from it on with NaN for what follows."""
        positions = self.position(np.arange(first, first + values.shape[axis] + 1))
        shape = [*values.shape[:axis], positions[-1] - positions[0], *values.shape[axis + 1 :]]
        out = np.full_like(values, np.nan, shape=shape)
        np.moveaxis(out, axis, 0)[positions[:-1] - positions[0]] = np.moveaxis(values, axis, 0)
        return int(positions[0]), out


@dataclass(frozen=True, kw_only=True)
class BridgedAxis(TimeAxis):
    """An axis whose positions also count absent samples."""

    given: TimeAxis
    filling: Filling

    def labels(self, positions: NDArray[Any]) -> NDArray[Any]:
        return self.given.labels(self.filling.row(positions))


def filling_of(axis: TimeAxis) -> Filling | None:
    return axis.filling if isinstance(axis, BridgedAxis) else None


def bridge(axis: TimeAxis) -> TimeAxis:
    """Return the axis with every gap bridged that can be; the others still break."""
    stamps, breaks = axis.stamps, axis.breaks
    if stamps is None or not breaks.size:
        return axis
    steps = np.diff(stamps.ticks)
    usual, _, trading = spacing.usual_step(stamps, steps)
    # The mean step, since months differ, and trading days skip weekends.
    plain = np.delete(steps, breaks - 1) if trading else steps[abs(steps - usual) <= usual / 4]
    lengths = _absent_samples(
        steps[breaks - 1], float(plain.mean()) if plain.size else usual, trading
    )
    lengths[_recurring(stamps, breaks, usual) | (lengths > axis.size)] = 0
    shortest_first = np.sort(lengths)
    beyond = shortest_first[np.cumsum(shortest_first) > _MOST * axis.size]
    bridged = (lengths > 0) & (lengths < beyond.min(initial=_LONGEST + 1))
    if not bridged.any():
        return axis
    filling = Filling.of(breaks[bridged], lengths[bridged])
    positions = filling.position(np.arange(axis.size))
    offsets = np.interp(np.arange(positions[-1] + 1), positions, stamps.ticks - stamps.ticks[0])
    ticks = stamps.ticks[0] + offsets.astype(stamps.ticks.dtype)
    ticks[positions] = stamps.ticks
    changed = {
        "size": len(ticks),
        "stamps": replace(stamps, ticks=ticks),
        "breaks": filling.position(breaks[~bridged]),
        "even": bool(np.ptp(np.diff(ticks)) <= 1e-3 * usual),
    }
    return BridgedAxis(**vars(axis) | changed, given=axis, filling=filling)


def _absent_samples(gaps: NDArray[Any], step: float, trading: bool = False) -> Ints:
    """Count the samples that each gap lacks; 0 if the steps do not resume on the same grid."""
    steps = np.minimum(gaps / step, 2.0**40)
    whole = np.round(steps)
    usable = (whole > 1) & (whole <= _LONGEST + 1) & (trading | (abs(steps - whole) <= 0.3))
    return np.where(usable, whole - 1, 0).astype(np.int64)


def absent_in_stream(steps: NDArray[Any], usual: float, tick: float | None, trading: bool) -> Ints:
    """As `_absent_samples`, where no record shows the mean step, or which gaps recur.

    A long pause in data finer than that is taken for a night.
    """
    seconds, month = usual * (tick or np.nan), 365.2425 / 12 * DAY
    if seconds > 0.9 * month and abs(seconds / month / round(seconds / month) - 1) < 0.03:
        usual *= round(seconds / month) * month / seconds
    nights = (seconds < _NIGHT) & (steps * (tick or 0) > _NIGHT + seconds)
    return _absent_samples(steps, usual * (7 / 5 if trading else 1), trading) * ~nights


def _recurring(stamps: Stamps, breaks: Ints, usual: float) -> Bools:
    """Tell which gaps cover a part of the day, week or year in which rows are rare."""
    recurs = np.zeros(len(breaks), bool)
    if not stamps.seconds:
        return recurs
    step, seconds = usual * stamps.seconds, stamps.ticks * stamps.seconds
    for cycle, parts, least in _CYCLES:
        parts = min(parts, int(cycle / step + 0.25))
        if parts < 2 or seconds[-1] - seconds[0] < least * cycle:
            continue
        # Months are counted from their middles, so that their uneven starts fall inside a part.
        phase = (seconds - seconds[0]) * (parts / cycle) + min(0.5, step * parts / cycle / 2)
        part = np.floor(phase).astype(np.int64)
        rows = np.bincount(part % parts, minlength=parts)
        rare = np.cumsum(np.append(0, rows < _RARE * rows.max()))
        first, last = (
            at // parts * rare[-1] + rare[at % parts] for at in (part[breaks - 1] + 1, part[breaks])
        )
        recurs |= last > first
    return recurs
