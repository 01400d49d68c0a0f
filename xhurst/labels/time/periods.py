"""Read seasonal periods, and give each row the time that sets its phase in each cycle."""

import numbers
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time.arguments import as_float, ticks_in
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.spacing import in_microseconds
from xhurst.labels.time.stamps import DAY, Stamps, cf_units, days_per_year, points, read_stamps
from xhurst.labels.values import strip

_WEEK = 7 * DAY
_MAX_PERIODS = 500
_REMEDY = 'durations such as "7D", or counts of samples; periods=[] fits a mean and a trend only.'


class Period(NamedTuple):
    clock: str  # a name that `SeasonalClocks.clocks` knows
    length: float  # in typical steps


class Per(NamedTuple):
    """The span that a slope is per: a year, a unit of the coordinate, or a sample."""

    name: str
    steps: float  # its length on the clock "elapsed"


@dataclass(frozen=True)
class SeasonalClocks:
    """The clocks that seasonal cycles can follow, with a value for each input row.

    Each clock counts typical steps from the first stamp. "elapsed" is physical time, or calendar
    months if the steps are whole months. "wall" is local time, which follows daylight saving.
    "samples" stops while no sample is expected, as on weekends.
    """

    axis: TimeAxis

    def __post_init__(self) -> None:
        self.axis.refuse_fill_value()

    @property
    def has_dates(self) -> bool:
        return self._year is not None

    @property
    def per(self) -> Per:
        """The year is the calendar's mean one. Durations are counted in seconds."""
        coordinate, stamps = self.axis.coordinate, self.axis.stamps
        if coordinate is None or stamps is None:
            return Per("sample", 1.0)
        if self._months is not None:
            return Per("year", 12 / _typical_step(self._months))
        if self.has_dates:
            return Per("year", 12 * self._month / self._step)
        if stamps.unit is not None:
            return Per(str(stamps.unit.units), 1 / self._step)
        unit = cf_units(coordinate.attrs)[0]
        if stamps.seconds and coordinate.dtype.kind not in "iuf":
            return Per("second", 1 / (self._step * stamps.seconds))
        if unit in ("", "1"):
            unit = "year" if str(self.axis.dim).lower() == "year" else f"unit of {self.axis.dim}"
        return Per(unit, 1 / self._step)

    def periods(self, given: Any) -> list[Period]:
        given = given.values[()] if isinstance(given, xr.DataArray) else given
        several = isinstance(given, list | tuple | range | set) or np.ndim(given)
        given = list(islice(given, _MAX_PERIODS + 1)) if several else [given]
        if len(given) > _MAX_PERIODS:
            raise ValueError(f"periods may list at most {_MAX_PERIODS}: keep the strongest cycles.")
        found = [period for one in given for period in self._read(one)]
        return list(dict.fromkeys(found))

    def clocks(self, names: list[str]) -> NDArray[np.float64] | range:
        """Return an array of shape (clock, row), or a range if every clock just counts rows."""
        if self._ticks is None:
            rows = range(self.axis.size)
            return rows if self.axis.order is None else rows[::-1]
        return np.stack([getattr(self, f"_{name}") for name in names])

    @property
    def span(self) -> float:
        """The length of the record, in typical steps."""
        return self.axis.size if self._ticks is None else float(self._elapsed.max()) + 1

    def _read(self, given: Any) -> list[Period]:
        subject = f"The period {given!r}"
        if isinstance(given, str) and given == "auto":
            return self._default_periods()
        if isinstance(given, numbers.Real) and not isinstance(given, bool | np.timedelta64):
            found = [Period("samples", as_float(given))]
        elif given is None:
            raise ValueError(f'periods must be "auto", {_REMEDY}')
        else:
            try:
                found = self._on_clocks(ticks_in(given, self.axis.stamps, subject, self.axis.dim))
            except ValueError as error:
                raise ValueError(f'{error} On dates, "auto" stands for the year and day.') from None
        if not 2 - 1e-6 <= found[0].length < np.inf:
            raise ValueError(f"{subject} must span at least two samples, and be finite.")
        if self._ticks is None:
            return [Period("elapsed", found[0].length)]
        return found

    def _default_periods(self) -> list[Period]:
        """Return the year and the day, if the step resolves them and the record spans two."""
        if self._year is None:
            raise ValueError(f"{self.axis.dim!r} holds no dates: give periods=, as {_REMEDY}")
        day = DAY / self._seconds
        found = [*self._on_clocks(self._year * day), *self._on_clocks(day)]
        # Dividing by 1.99 lets two years of 365 days count as two mean years.
        return [period for period in found if 2 - 1e-6 <= period.length <= self.span / 1.99]

    def _on_clocks(self, ticks: float) -> list[Period]:
        """Return a period of a fixed length, on each clock that it may follow."""
        if self._months is not None:
            months = ticks / self._month
            months = round(months) if abs(months - round(months)) < 0.003 * months else months
            return [Period("elapsed", months / _typical_step(self._months))]
        length = ticks / self._step
        if self._dst_offset is None or ticks * self._seconds > _WEEK:
            return [Period("elapsed", length)]
        # Natural cycles ignore daylight saving and human ones follow it, so both clocks are used.
        # Daily rows need only the wall clock.
        daily = self._step * self._seconds > 0.9 * DAY
        return [Period(clock, length) for clock in (["wall"] if daily else ["elapsed", "wall"])]

    @cached_property
    def _stamps(self) -> Stamps | None:
        """The stamps in input order and in the axis's ticks; None if even by construction."""
        coordinate, known = self.axis.coordinate, self.axis.stamps
        if coordinate is None or known is None or self.axis.size < 2:
            return None
        if len(known.ticks) < self.axis.size and known.zone is None:
            return None
        stamps = read_stamps(coordinate, str(self.axis.dim))
        return stamps if stamps.seconds == known.seconds else in_microseconds(stamps)

    @cached_property
    def _ticks(self) -> NDArray[np.float64] | None:
        if self._stamps is None:
            return None
        ticks = self._stamps.ticks
        if ticks.dtype.kind == "f":
            return ticks - ticks.min()
        # As an unsigned integer, the difference cannot overflow.
        return (ticks - ticks.min()).astype(np.uint64).astype(np.float64)

    @property
    def _seconds(self) -> float:
        return (self.axis.stamps and self.axis.stamps.seconds) or np.nan

    @cached_property
    def _step(self) -> float:
        """The typical step, in ticks."""
        if self._ticks is not None:
            return _typical_step(self._ticks)
        stamps = self.axis.stamps
        return 1.0 if stamps is None else float(np.ptp(stamps.ticks)) or 1.0

    @cached_property
    def _year(self) -> float | None:
        """The mean year of the calendar in days, or None without dates."""
        coordinate = self.axis.coordinate
        if coordinate is None or np.isnan(self._seconds):
            return None
        first = points(strip(coordinate[:1].data)[0])
        if first.dtype.kind == "m":
            return None
        if first.dtype.kind in "iuf":
            if not cf_units(coordinate.attrs)[1]:
                return None
            calendar = coordinate.attrs.get("calendar")
        else:
            calendar = getattr(first[0], "calendar", None)
        return days_per_year(calendar)

    @property
    def _month(self) -> float:
        return (self._year or np.nan) * DAY / self._seconds / 12

    @cached_property
    def _months(self) -> NDArray[np.float64] | None:
        """The number of each row's month, if the steps are whole months."""
        if self._ticks is None or not self._step > 0.9 * self._month:
            return None
        months = self._ticks / self._month
        return np.round(months) if abs(months - np.round(months)).max() < 0.15 else None

    @cached_property
    def _dst_offset(self) -> NDArray[np.float64] | None:
        """The daylight saving offset of each row, in ticks, or None if it never changes."""
        if self._stamps is None or self._stamps.zone is None:
            return None
        seconds = self._stamps.ticks // round(1 / self._seconds)
        utc = pd.DatetimeIndex(seconds.view("M8[s]"), tz="UTC")
        ahead = utc.tz_convert(self._stamps.zone).tz_localize(None).asi8 - seconds
        return (ahead - ahead.min()) / self._seconds if np.ptp(ahead) else None

    @cached_property
    def _elapsed(self) -> NDArray[np.float64]:
        assert self._ticks is not None
        if self._months is not None:
            return self._months / _typical_step(self._months)
        return self._ticks / self._step

    @cached_property
    def _wall(self) -> NDArray[np.float64]:
        return (
            self._elapsed
            if self._dst_offset is None
            else self._elapsed + self._dst_offset / self._step
        )

    @cached_property
    def _samples(self) -> NDArray[np.float64]:
        """Count the expected samples: absent rows count, but nights and weekends do not."""
        order = np.argsort(self._elapsed, kind="stable")
        daily = self._step * self._seconds > 0.9 * DAY
        # A round-the-clock record includes the hour that the wall clock repeats in autumn, and then
        # needs elapsed time.
        clock = self._wall if daily or (np.diff(self._wall[order]) > 0).all() else self._elapsed
        steps = np.diff(clock[order])
        if 2 * np.count_nonzero(abs(steps - 1) <= 0.25) < len(steps):
            return np.argsort(order).astype(np.float64)  # the steps are uneven, so count rows
        slots = np.cumsum(np.append(0, np.maximum(np.round(steps), 1))).astype(np.int64)
        if self._months is None and np.isfinite(self._seconds):
            for cycle in _WEEK, DAY:
                parts = cycle / (self._step * self._seconds)
                if parts > 1.5 and abs(parts - round(parts)) < 1e-6 and slots[-1] > 3 * parts:
                    slots = _drop_idle_slots(slots, round(parts))
                    break
        return slots[np.argsort(order)].astype(np.float64)


def _typical_step(times: NDArray[np.float64]) -> float:
    """Return the median step, averaged with those close to it, since stamps may be rounded."""
    steps = np.diff(np.unique(times))
    median = np.quantile(steps, 0.5, method="lower")
    near = steps[abs(steps - median) <= 0.02 * median]
    return float(median if np.mean(near == median) > 0.9 else near.mean())


def _drop_idle_slots(slots: NDArray[np.int64], parts: int) -> NDArray[np.int64]:
    """Renumber slots without the parts of a cycle that hardly ever hold a row."""
    cycles, phases = np.divmod(slots, parts)
    _, phase_index, rows = np.unique(phases, return_inverse=True, return_counts=True)
    active = np.cumsum(rows >= 0.1 * rows.max())
    return cycles * active[-1] + active[phase_index]
