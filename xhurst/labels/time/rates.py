"""The span of time that a slope is per: a year, a unit of the coordinate, or a sample."""

from typing import NamedTuple

from xhurst.labels.time.periods import SeasonalClocks, _typical_step
from xhurst.labels.time.stamps import cf_units


class Per(NamedTuple):
    name: str
    steps: float  # its length on the clock "elapsed"


class TrendClocks(SeasonalClocks):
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
        return Per(unit if unit not in ("", "1") else f"unit of {self.axis.dim}", 1 / self._step)
