"""Draw the result of `trend`: one series with its line, or the slopes of many."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.analysis.pvalues import adjust_pvalues
from xhurst.labels.containers import Data, members
from xhurst.labels.polars_tables import drawable, from_polars
from xhurst.labels.time.axis import indexed_by_dates, read_axis
from xhurst.labels.time.periods import SeasonalClocks
from xhurst.labels.values import read_values, strip
from xhurst.plot import _drawing as drawing
from xhurst.plot._panels import _draw_data, _has_names, _with_drawable_labels
from xhurst.plot._reading import by_series, read_result
from xhurst.plot._results import Drawn

_LINE_POINTS = 101  # odd, and enough for a band that closes in the middle
_MAX_NAMES = 40  # of series, on an axis


def trend(data: Data, result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw a series with its fitted line and the interval of the slope, or the slopes of many.

    The line passes through the mean of the data. The band holds the slopes in the interval, and not
    the doubt about that mean. A grid is drawn as a map, and a row of series as points with their
    intervals. There, a slope is marked as significant with the false discovery rate held at
    1 − `level`, as by `xhurst.adjust_pvalues`.

    Parameters
    ----------
    data : DataArray, Dataset, Series, DataFrame or array
        What `xhurst.trend` was given. For many series it is not read.
    result : Dataset, Series or DataFrame
        From `xhurst.trend`, for one variable.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import xhurst
    >>> x = xhurst.simulate.fgn(500, 0.8, seed=1)
    >>> series, line, band = xhurst.plot.trend(x, x.hurst.trend())
    """
    fit = _read(result)
    ax = drawing.axes(ax)
    if not fit.slope.ndim:
        return _draw_series(ax, _one_series(data, fit.slope.attrs["dim"]), fit, style)
    fit = _with_drawable_labels(fit)
    alpha = 1 - fit.slope.attrs["level"]
    significant = adjust_pvalues(fit.pvalue) < alpha
    artists = (_draw_row if fit.slope.ndim == 1 else _draw_map)(ax, fit, significant, style)
    counts = f"{int(significant.sum()):,} of {int(fit.pvalue.count()):,}"
    ax.set_title(f"Marked: {counts} significant (FDR {100 * alpha:g} %)")
    return artists


def _read(result: Any) -> xr.Dataset:
    """Return the computed fields as plain numbers, with the slope's units as text."""
    result = drawable(result)
    if isinstance(result, pd.DataFrame) and len(result) > 1:
        if result.columns.get_level_values(0).has_duplicates:
            raise ValueError("The result holds several columns of a long table: select one first.")
        result = by_series(result) if "slope" in result else result
    names = [str(key) for key in result] if isinstance(result, xr.Dataset) else []
    shapes = [result[key].shape for key in names if key == "slope" or key.endswith("_slope")]
    ndim = sum(size != 1 for size in shapes[0]) if shapes else 0
    if ndim > 2 or (shapes and 0 in shapes[0]):
        raise ValueError(f"Select one series, or a row or grid of them, from {dict(result.sizes)}.")
    fit = read_result(result, "slope", ndim)
    attrs = {**fit.attrs, **fit.slope.attrs}
    if not {"per", "level", "kind"} <= attrs.keys() or "pvalue" not in fit:
        raise ValueError("Expected the whole result of trend, with its attributes.")
    fit = fit[["slope", "lower", "upper", "pvalue"]].compute()
    quantity, units = strip(fit.slope.data)[1], attrs.get("units", "1")
    units = units if quantity is None else f"{quantity.units:~}"
    units = f"per {attrs['per']}" if units == "1" else units.removeprefix("1 ")
    fit = fit.copy(data={name: strip(field.data)[0] for name, field in fit.items()})
    fit["slope"].attrs = attrs | {"long_name": "slope", "units": units}
    return fit


def _one_series(data: Data, dim: str) -> xr.DataArray:
    """Return the series, in the order of time."""
    data = from_polars(data)
    if isinstance(data, xr.DataArray | xr.Dataset):
        member, *others = members(data, dim if dim in data.dims else None)
    elif isinstance(data, pd.Series | pd.DataFrame):
        member, *others = members(data, None, repeats=True)
    else:
        member, *others = members(np.squeeze(data), None)
    if others or member.data.size > member.data.sizes[member.dim]:
        raise ValueError("The result is of one series, and the data hold several: select that one.")
    x, time = indexed_by_dates(member.data.squeeze(), member.dim)
    order = read_axis(x, time, "ignore").order
    return x if order is None else x.isel({time: order})


def _draw_series(ax: Any, x: xr.DataArray, fit: xr.Dataset, style: dict[str, Any]) -> list[Any]:
    attrs, title = fit.slope.attrs, ax.get_title()
    _draw_data(ax, x, attrs["kind"])
    ax.set_title(title)
    artists = [ax.lines[-1]]
    if np.isnan(fit.slope):
        return artists

    (dim,), is_price = x.dims, attrs["kind"] == "price"
    clocks, values = SeasonalClocks(read_axis(x, x.dims[0], "ignore")), read_values(x).data
    times = np.ravel(clocks.clocks(["elapsed"])) / clocks.per.steps
    values = np.asarray(values, np.float64)
    values = np.log(np.where(values > 0, values, np.nan)) if is_price else values
    valid = np.flatnonzero(np.isfinite(values))
    times -= times[valid].mean()
    wanted = np.append(np.linspace(times[valid[0]], times[valid[-1]], _LINE_POINTS), 0)
    rows = np.unique(np.searchsorted(times, wanted))
    slopes = np.array([fit.slope, fit.lower, fit.upper])
    heights = values[valid].mean() + np.outer(slopes, times[rows])
    line, lower, upper = np.exp(heights) if is_price else heights

    places = drawing.drawable(x[dim][rows].data) if dim in x.coords else rows
    label = f"{slopes[0]:.3g} {attrs['units']}, p = {fit.pvalue.item():.2g}".replace("$", r"\$")
    artists += ax.plot(places, line, **{"color": drawing.EMPHASIS, "label": label} | style)
    label = f"{100 * attrs['level']:g} % interval of the slope"
    shade = {"color": artists[-1].get_color(), "alpha": 0.25, "linewidth": 0, "zorder": 2}
    artists.append(ax.fill_between(places, lower, upper, label=label, **shade))
    ax.legend()
    return artists


def _draw_row(ax: Any, fit: xr.Dataset, significant: Any, style: dict[str, Any]) -> list[Any]:
    """Significant slopes are filled points, and the others hollow."""
    labels, named = fit[fit.slope.dims[0]], _has_names(fit.slope)
    places, marked = np.arange(labels.size) if named else strip(labels.data)[0], significant.values
    (points,) = ax.plot(places[marked], fit.slope.values[marked], "o", **style)
    color = points.get_color()
    (others,) = ax.plot(places[~marked], fit.slope.values[~marked], "o", color=color, mfc="white")
    bars = ax.vlines(places, fit.lower, fit.upper, color=color, alpha=0.5, zorder=1)
    zero = ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    ax.set(xlabel=drawing.caption(labels), ylabel=drawing.caption(fit.slope))
    if named:
        some = np.s_[:: -(-len(places) // _MAX_NAMES)]
        ax.set_xticks(places[some], labels.values[some], rotation=90, parse_math=False)
    return [points, others, bars, zero]


def _draw_map(ax: Any, fit: xr.Dataset, significant: Any, style: dict[str, Any]) -> list[Any]:
    """Significant cells get a dot."""
    colours = {"cmap": "RdBu_r", "robust": True, "center": 0} if fit.slope.count() else {"vmax": 1}
    mesh = fit.slope.plot.pcolormesh(ax=ax, **colours | style)
    drawing.keep_labels_as_text(ax)
    corners = mesh.get_coordinates()
    centres = (corners[1:, 1:] + corners[:-1, :-1])[significant.values] / 2
    size = np.clip(80 / max(fit.slope.shape), 0.5, 3)
    dots = ax.plot(*centres.T, "o", color="black", markersize=size, markeredgewidth=0)
    return [mesh, *dots]
