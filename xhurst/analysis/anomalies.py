"""`anomalies`: the data without their mean, trend and cycles."""

from collections.abc import Hashable
from functools import cache
from typing import Any, NamedTuple

import xarray as xr

from xhurst._warnings import one_warning
from xhurst.analysis import options
from xhurst.chunks.passes import SeriesFit, fit_and_apply
from xhurst.chunks.plan import Array
from xhurst.cleaning.cycles import Cycle, Regression, RemoveMean, Standardize, default_harmonics
from xhurst.diagnostics.rules import warn_of_labels
from xhurst.labels.containers import Data, Member, members
from xhurst.labels.replacing import replace, with_values
from xhurst.labels.time.axis import read_any_spacing
from xhurst.labels.time.periods import SeasonalClocks
from xhurst.labels.values import difference_unit, read_values

_MAX_TREND, _MAX_HARMONICS, _MAX_TERMS = 10, 200, 4096
_MIN_CHUNK = 8  # a shorter one is far smaller than its own normal equations


def anomalies(
    data: Data,
    dim: Hashable | None = None,
    *,
    periods: Any = "auto",
    harmonics: int | None = None,
    trend: int = 1,
    standardize: bool = False,
) -> Any:
    """Subtract from each series its mean, its trend and its cycles, such as the seasons.

    They are fitted together, by least squares over the valid samples. Left in, they read as long
    memory.

    Parameters
    ----------
    data, dim
        As in `local`.
    periods : "auto", duration, number, or a list of these
        ``"auto"`` is the calendar's year, and for finer data also the day, where the record holds
        two of them. It needs dates. A number counts samples, and may be a fraction. An empty list
        fits the mean and the trend only.
    harmonics : int, optional
        For each period, and never more than the sampling can show. By default all of them if the
        period spans up to 24 samples, and else from 6 to 12, by how often the record repeats it.
    trend : int
        The degree of the polynomial in time; 0 for the mean alone.
    standardize : bool
        Also divide by the cycle of the standard deviation. The unit is then ``"1"``.

    Returns
    -------
    DataArray, Dataset or DataTree
        Like `data`. A series with too few valid samples for the fit is NaN.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xhurst
    >>> months = pd.date_range("1700", periods=3600, freq="MS")
    >>> noise = xhurst.simulate.fgn(3600, 0.7, seed=1).assign_coords(time=months)
    >>> seasonal = noise / noise.std() + 3 * np.cos(np.pi / 6 * noise.time.dt.month)
    >>> float(seasonal.hurst.anomalies().hurst.overall(kind="noise").round(1))
    0.7
    """
    trend = options.integer("trend", trend, 0, _MAX_TREND)
    standardize = options.boolean("standardize", standardize)
    if harmonics is not None:
        harmonics = options.integer("harmonics", harmonics, 0, _MAX_HARMONICS)
    found = members(data, dim)
    examples = {(member.path, member.dim): member for member in found}

    @cache
    def model(path: str, dim: Hashable) -> SeasonalModel:
        return seasonal_model(_read_clocks(examples[path, dim]), periods, harmonics, trend)

    def change(member: Member) -> xr.DataArray:
        own, values = model(member.path, member.dim), read_values(member.data)
        axis = member.data.dims.index(member.dim)
        _, x = own.apply(RemoveMean(own.regression), values.data, axis)
        if standardize:
            _, x = own.apply(Standardize.after(own.regression), x, axis)
        unit = None if standardize or values.unit is None else difference_unit(values.unit)
        out = with_values(member.data, x, unit)
        out.attrs = _attrs_of_departures(out.attrs, standardize)
        return out

    with one_warning():
        return replace(data, found, change)


def _read_clocks(member: Member) -> SeasonalClocks:
    if member.data.sizes[member.dim] < 2:
        raise ValueError(
            f"In {member.title}, {member.dim!r} has under two rows: use longer series."
        )
    axis = read_any_spacing(member.data, member.dim)
    warn_of_labels(axis)
    return SeasonalClocks(axis)


def _attrs_of_departures(attrs: dict[Any, Any], standardized: bool) -> dict[Any, Any]:
    """Drop or mend the CF attributes that hold for a quantity, but not for its departures."""
    kept = {k: v for k, v in attrs.items() if k not in ("standard_name", "units_metadata")}
    if standardized:
        return kept | {"units": "1"}
    if str(attrs.get("standard_name")).endswith("_anomaly"):
        kept["standard_name"] = attrs["standard_name"]
    if str(attrs.get("units_metadata")).startswith("temperature"):
        kept["units_metadata"] = "temperature: difference"
    return kept


class SeasonalModel(NamedTuple):
    """The trend and the cycles that are fitted on one time axis."""

    regression: Regression
    clocks: Any  # of the rows
    backwards: bool  # whether the newest row comes first

    def apply(self, fit: SeriesFit, x: Array, axis: int) -> tuple[Array, Array]:
        """Return the coefficients of each series, along the axis, and what the fit leaves of x."""
        return fit_and_apply(
            fit, x, axis, self.clocks, min_chunk=_MIN_CHUNK, backwards=self.backwards
        )


def seasonal_model(
    clocks: SeasonalClocks, periods: Any, harmonics: int | None, degree: int
) -> SeasonalModel:
    wanted = clocks.periods(periods)
    names = list(dict.fromkeys(["elapsed", *(period.clock for period in wanted)]))
    cycles = []
    for clock, length in wanted:
        count = default_harmonics(length, clocks.span / length) if harmonics is None else harmonics
        count = min(count, int(length / 2 + 1e-6))  # Nyquist's limit
        cycles.append(
            Cycle(names.index(clock), length, count, complete=length in (2 * count, 2 * count + 1))
        )
    regression = Regression(clocks.span, degree, tuple(cycles))
    if regression.terms > _MAX_TERMS:
        raise ValueError(
            f"These periods and harmonics make {regression.terms:,} terms, and a fit takes at most "
            f"{_MAX_TERMS:,}: give fewer of either."
        )
    return SeasonalModel(regression, clocks.clocks(names), isinstance(clocks.axis.order, slice))
