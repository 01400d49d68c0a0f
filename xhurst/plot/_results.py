"""The figure of each result, for one series."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhurst.inference.curves import brownian_tail as tail
from xhurst.labels.time.axis import indexed_by_dates
from xhurst.plot import _drawing as drawing
from xhurst.plot._scaling_map import draw_map
from xhurst.plot._tables import as_dataset

Drawn: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame
_MAX_HOLIDAY_ROWS = 4  # consecutive missing rows that the curve is drawn across


def local(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw H(t), and its pointwise band if the result has one. Both stop at nights and other gaps.

    Parameters
    ----------
    result : DataArray, Dataset, Series or DataFrame
        From `xhurst.local` or `Stream.update`, for one series.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.ito_mbm(5000, lambda u: 0.2 + 0.6 * u, seed=1)
    >>> line, band = xhurst.plot.local(path.hurst.local(full=True))
    """
    data = drawing.thinned(_variables(result, "H", 1), mark_gaps=True)
    if data.H.attrs.get("gaps") == "close":
        # With gaps="close" holidays are not part of the series, so drop short runs of NaN, which
        # would break the curve into many pieces.
        absent = np.isnan(data.H.values)
        holidays = (
            absent
            & ~data.after_gap.values
            & ~scipy.ndimage.binary_opening(absent, np.ones(_MAX_HOLIDAY_ROWS + 1))
        )
        data = data.isel({data.H.dims[0]: ~holidays}) if not holidays.all() else data
    return _curve(drawing.axes(ax), data, style)


def _curve(ax: Any, data: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    x = drawing.time_axis(ax, data[data.H.dims[0]])
    artists = list(ax.plot(x, drawing.masked_at_gaps(data.H, data.after_gap), **style))
    if "lower" in data:
        lower = drawing.masked_at_gaps(data.lower, data.after_gap)
        artists.append(_band(artists[0], x, lower, data.upper, _percent(data, "interval")))
    ax.set_ylabel(drawing.caption(data.H))
    return artists


def integrated(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw the integral of H, and the line that a constant H would give.

    With a full result there is also a simultaneous band, which covers the whole true curve with
    probability `level`. A line inside it does not show that H is constant: `constancy_test` has
    more power.

    Parameters
    ----------
    result : DataArray, Dataset, Series or DataFrame
        From `xhurst.integrated`, for one series.
    ax : matplotlib.axes.Axes, optional
    """
    ax, data = drawing.axes(ax), drawing.thinned(_variables(result, "integral", 1))
    time = data[data.integral.dims[0]]
    x = drawing.time_axis(ax, time)
    artists = list(ax.plot(x, data.integral, **{"label": "estimate"} | style))
    if "coverage" in data:
        # The error tends to a Brownian motion with its variance as time, so the band has a constant
        # width.
        factor = scipy.optimize.brentq(
            lambda q: tail(np.array([q]))[0] - 1 + data.integral.level, 0.1, 40
        )
        half_width, label = factor * data.stderr[-1], _percent(data, "simultaneous band")
        artists.append(
            _band(artists[0], x, data.integral - half_width, data.integral + half_width, label)
        )
    share = data.get("coverage", data.integral.notnull().cumsum()).values
    with np.errstate(invalid="ignore"):
        line = data.integral.values[-1] * share / share[-1]
    artists += ax.plot(x, line, color="0.3", linestyle="--", linewidth=1, label="constant H")
    ax.set_ylabel(drawing.caption(data.integral))
    ax.legend()
    return artists


def constancy(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw the change point, with its p-value and the mean of H on either side.

    Draw it over `local` to see both together. A series without a p-value draws nothing.

    Parameters
    ----------
    result : Dataset, Series or DataFrame
        From `xhurst.constancy_test`, for one series.
    ax : matplotlib.axes.Axes, optional
    """
    ax, test = drawing.axes(ax), _variables(result, "pvalue", 0).compute()
    if "H_before" not in test:
        raise ValueError("This is not a result of constancy_test: it has no H_before.")
    if np.isnan(test.pvalue):
        return []
    point = test.change_point
    first, last = (
        drawing.label_like(point.values[()], point.attrs[key])
        for key in ("record_start", "record_end")
    )
    time = xr.DataArray([first, point.values[()], last], name=point.attrs["dim"])
    existing_label = ax.get_xlabel()
    start, change, end = drawing.time_axis(ax, time)
    style = {"color": drawing.EMPHASIS, "label": "mean before and after"} | style
    levels = np.repeat([test.H_before, test.H_after], 2)
    artists = list(ax.plot([start, change, change, end], levels, **style))
    which = "suspected" if "at" in point.attrs else "most likely"
    label = f"{which} change, p = {test.pvalue.item():.2g}"
    artists.append(ax.axvline(change, color=artists[0].get_color(), linestyle=":", label=label))
    ax.set(xlabel=existing_label or ax.get_xlabel(), ylabel=ax.get_ylabel() or "Hurst exponent")
    ax.legend()
    return artists


def scaling(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw H against scale, and its intervals if the result has them.

    A result that keeps time is drawn as a map. With error bars, a cell is faded unless H differs
    significantly from its mean over time at that scale, so that changes stand out. Each cell is
    judged alone: under a constant H, a share of about 1 − `level` stands out by chance.

    Parameters
    ----------
    result : DataArray, Dataset, Series or DataFrame
        From `xhurst.scaling`, for one series.
    ax : matplotlib.axes.Axes, optional
    """
    is_map = _keeps_time(result)
    ax, data = drawing.axes(ax), _variables(result, "H", 1 + is_map)
    if "scale" not in data.dims:
        raise ValueError("This is not a result of scaling: it has no dimension 'scale'.")
    if is_map:
        return draw_map(ax, data, **style)
    artists = _curve(ax, drawing.thinned(data), {"marker": "o"} | style)
    # A logarithmic axis needs a range even where there is nothing to draw.
    ax.update_datalim([(lag, 0) for lag in drawing.drawable(data.scale.data)], updatey=False)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    return artists


def _keeps_time(result: Any) -> bool:
    """Tell whether a result is from `scaling(window=...)`, and still has several times."""
    if isinstance(result, pd.Series | pd.DataFrame):
        windowed = "window" in result.attrs and "scale" in result.index.names
        return windowed and bool(result.index.get_level_values("scale").has_duplicates)
    first = next(iter(result.values()), None) if isinstance(result, xr.Dataset) else result
    if not isinstance(first, xr.DataArray) or "scale" not in first.dims:
        return False
    return first.sizes.get(first.attrs.get("dim"), 1) > 1


def _variables(result: Any, name: str, ndim: int) -> xr.Dataset:
    """Return the result for one series as a Dataset, without the prefix of a variable's name."""
    if isinstance(result, pd.Series | pd.DataFrame):
        result = as_dataset(result, name, ndim)
    elif isinstance(result, xr.Dataset) and len(result) == 1:
        (result,) = result.values()
    if isinstance(result, xr.DataArray) and {"xhurst_version", "kind"} <= result.attrs.keys():
        result = result.to_dataset(name=name).assign_attrs(result.attrs)
    keys = [str(key) for key in result] if isinstance(result, xr.Dataset) else []
    found = [key for key in keys if key == name or key.endswith(f"_{name}")]
    if len(found) != 1:
        raise ValueError(
            f"Expected the result of an analysis, with one variable {name!r}: run the analysis "
            "on one DataArray, and draw its result."
        )
    prefix = found[0].removesuffix(name)
    data: xr.Dataset = result.rename({key: key.removeprefix(prefix) for key in keys})
    data = data.squeeze([d for d, size in data.sizes.items() if size == 1 and d != "scale"])
    if data[name].ndim != ndim:
        raise ValueError(f"The result has dimensions {data[name].dims}: select one series first.")
    return indexed_by_dates(data, data[name].dims[0])[0] if ndim else data


def _band(line: Any, x: Any, lower: Any, upper: Any, label: str) -> Any:
    style = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0, "label": label}
    return line.axes.fill_between(x, lower, upper, **style)


def _percent(data: xr.Dataset, what: str) -> str:
    level = data.lower.attrs.get("level")
    return what if level is None else f"{100 * level:g} % {what}"
