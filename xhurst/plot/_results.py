"""The figure of each result, for one series."""

from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhurst._types import Floats
from xhurst.estimators.fluctuation.rescaled import expected
from xhurst.estimators.report import normal_quantile
from xhurst.inference.changes import PER_CHANGE, PER_REGIME
from xhurst.inference.curves import brownian_tail
from xhurst.labels.values import strip
from xhurst.plot import _drawing as drawing
from xhurst.plot._reading import (
    EXPONENTS,
    keeps_time,
    read_changes,
    read_fluctuation,
    read_result,
    split_groups,
)

Drawn: TypeAlias = xr.DataArray | xr.Dataset | pd.Series | pd.DataFrame

_BAND_NAMES = {
    "pointwise": "pointwise interval",
    "simultaneous": "simultaneous band",
    "change": "change band",
}
_MAX_HOLIDAY_ROWS = 4  # consecutive missing rows that the curve is drawn across
_MAX_LEGEND_CURVES = 5  # curves named in the legend
_FADED = 0.25  # the opacity of a cell that is not significant
_MAX_CELL_WIDTH = 2.5  # in median steps; beyond it, a gap in time stays blank


def local(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw H(t), and its band if the result has one. Both stop at nights and other gaps.

    The legend names the band. With ``band="change"``, a level line is drawn if one fits inside.
    If none does, the highest and the lowest times are marked: each of the former differs from
    each of the latter.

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
    data = drawing.thinned(read_result(result, "H", 1), mark_gaps=True)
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
    ax, band = drawing.axes(ax), data.H.attrs.get("band", "pointwise")
    artists = _curve(ax, data, style, _BAND_NAMES[band])
    if "lower" in data:
        artists += _verdict(ax, data) if band == "change" else []
        ax.legend()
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
    ax, data = drawing.axes(ax), drawing.thinned(read_result(result, "integral", 1))
    time = data[data.integral.dims[0]]
    x = drawing.time_axis(ax, time)
    artists = list(ax.plot(x, data.integral, **{"label": "estimate"} | style))
    if "coverage" in data:
        # The error tends to a Brownian motion with its variance as time, so the band has a constant
        # width.
        factor = scipy.optimize.brentq(
            lambda q: brownian_tail(np.array([q]))[0] - 1 + data.integral.level, 0.1, 40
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
    ax, test = drawing.axes(ax), read_result(result, "pvalue", 0).compute()
    if "drift" in test:
        raise ValueError('A test for a drift has no change point to draw: pass alternative="any".')
    if "H_before" not in test:
        raise ValueError("This is not a result of constancy_test: it has no H_before.")
    if np.isnan(test.pvalue):
        return []
    point = test.change_point
    edges = _along_record(ax, point.values[()], [point.values[()]], point.attrs)
    stairs = _stairs(ax, edges, [test.H_before, test.H_after], "mean before and after", style)
    which = "suspected" if "at" in point.attrs else "most likely"
    label = f"{which} change, p = {test.pvalue.item():.2g}"
    line = ax.axvline(edges[1], color=stairs.get_color(), linestyle=":", label=label)
    ax.legend()
    return [stairs, line]


def changes(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw H in each regime as a staircase with its interval, and the interval of each change.

    Draw it over `local` to see both together. A series without a result draws nothing.

    Parameters
    ----------
    result : Dataset or Series
        From `xhurst.changes`, for one series.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> path = xhurst.simulate.ito_mbm(4096, lambda u: np.where(u < 0.3, 0.7, 0.3), seed=1)
    >>> stairs, band, interval = xhurst.plot.changes(path.hurst.changes())
    """
    ax = drawing.axes(ax)
    fields, attrs = read_changes(result)
    if np.isnan(fields["count"]).all():
        return []
    count = int(fields["count"].item())
    times = [time for name in PER_CHANGE for time in fields[name][:count]]
    x = _along_record(ax, fields["change_point"][0], times, attrs)
    edges, (_, earliest, latest) = np.append(x[: count + 1], x[-1:]), x[1:-1].reshape(3, count)
    H, stderr = (fields[name][: count + 1] for name in PER_REGIME)

    found = "no change" if not count else f"{count} change{'s' * (count > 1)}"
    stairs = _stairs(ax, edges, H, found, style)
    margin = normal_quantile(attrs["level"]) * stderr
    lower, upper = np.repeat([H - margin, H + margin], 2, axis=1)
    artists = [stairs, _band(stairs, stairs.get_xdata(), lower, upper, None)]
    shade = {"color": stairs.get_color(), "alpha": 0.12, "linewidth": 0}
    for i, ends in enumerate(zip(earliest, latest, strict=True)):
        label = None if i else f"{100 * attrs['level']:g} % interval of a change"
        artists.append(ax.axvspan(*ends, label=label, **shade))
    ax.legend()
    return artists


def scaling(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw H against scale, and its intervals if the result has them. Each group gets a line.

    A result that keeps time is drawn as a map. With error bars, a cell is faded unless H differs
    significantly from its mean over time at that scale, so that changes stand out. Each cell is
    judged alone: under a constant H, a share of about 1 − `level` stands out by chance.

    Parameters
    ----------
    result : DataArray, Dataset, Series or DataFrame
        From `xhurst.scaling`, for one series.
    ax : matplotlib.axes.Axes, optional
    """
    name, groups = split_groups(result)
    if groups:
        ax, artists = drawing.axes(ax), []
        for label, own in groups.items():
            artists += scaling(own, ax=ax, **{"label": str(label)} | style)
        ax.legend(handles=[one for one in artists if one in ax.lines], title=name, fontsize="small")
        return artists
    is_map = keeps_time(result)
    ax, data = drawing.axes(ax), read_result(result, "H", 1 + is_map)
    if "scale" not in data.dims:
        raise ValueError("This is not a result of scaling: it has no dimension 'scale'.")
    if is_map:
        return _map(ax, data, **style)
    artists = _curve(ax, drawing.thinned(data), {"marker": "o"} | style)
    # A logarithmic axis needs a range even where there is nothing to draw.
    ax.update_datalim([(lag, 0) for lag in drawing.drawable(data.scale.data)], updatey=False)
    ax.set_xscale("log", base=2)
    ax.xaxis.set_major_formatter("{x:g}")
    return artists


def fluctuation(result: Drawn, *, ax: Any = None, **style: Any) -> list[Any]:
    """Draw the fluctuation or the rescaled range against the scale, with its fit, on log axes.

    Points that bend away from the fit show that one exponent does not describe these scales.

    Parameters
    ----------
    result : Dataset or Series
        From `xhurst.dfa` or `xhurst.rescaled_range`, for one series. Each q gets its own curve.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> import xhurst
    >>> points, fit = xhurst.plot.fluctuation(xhurst.simulate.fbm(5000, 0.7, seed=1).hurst.dfa())
    """
    ax, (data, name) = drawing.axes(ax), read_fluctuation(result)
    matplotlib = drawing.import_optional("matplotlib")
    style = matplotlib.cbook.normalize_kwargs(style, matplotlib.lines.Line2D)
    curves = [data.isel(q=i) for i in range(data.sizes["q"])] if "q" in data.dims else [data]
    artists, in_legend = [], np.linspace(0, len(curves) - 1, _MAX_LEGEND_CURVES).round()
    for i, curve in enumerate(curves):
        point_style = {"marker": "o", "markersize": 4, "linestyle": "none"}
        if len(curves) > 1:
            point_style["color"] = matplotlib.colormaps["viridis"](0.9 * i / (len(curves) - 1))
        scale, values = curve.scale.values, strip(curve[name].data)[0]
        artists += ax.plot(scale, values, **point_style | style)
        if np.isfinite(exponent := curve[EXPONENTS[name]].item()):
            scale, values = scale[np.isfinite(values)], values[np.isfinite(values)]
            shape = scale.astype(float) ** exponent
            if curve.attrs.get("corrected"):
                shape *= expected(scale) / np.sqrt(scale)
            fit = shape * np.exp(np.log(values / shape).mean())
            label = _fit_label(curve, exponent, scale) if i in in_legend else None
            artists += ax.plot(scale, fit, color=artists[-1].get_color(), linewidth=1, label=label)
    ax.set(xlabel="window length in samples", ylabel=drawing.caption(data[name]), xscale="log")
    if np.isfinite(strip(data[name].data)[0]).any():
        ax.set_yscale("log")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return artists


def _curve(ax: Any, data: xr.Dataset, style: dict[str, Any], band: str = "interval") -> list[Any]:
    x = drawing.time_axis(ax, data[data.H.dims[0]])
    artists = list(ax.plot(x, drawing.masked_at_gaps(data.H, data.after_gap), **style))
    if "lower" in data:
        lower = drawing.masked_at_gaps(data.lower, data.after_gap)
        artists.append(_band(artists[0], x, lower, data.upper, _percent(data, band)))
    ax.set_ylabel(drawing.caption(data.H))
    return artists


def _verdict(ax: Any, data: xr.Dataset) -> list[Any]:
    """Draw a level line that fits inside a change band, or else mark the times that forbid one."""
    x, lower, upper = drawing.drawable(data[data.H.dims[0]].data), data.lower, data.upper
    if not lower.count():
        return []
    floor, ceiling = np.nanmax(lower), np.nanmin(upper)
    if floor <= ceiling:
        level = np.clip(np.nanmean(data.H), floor, ceiling)
        style = {"color": "0.2", "linestyle": "--", "linewidth": 1, "label": "a constant H fits"}
        return list(ax.plot(x[[0, -1]], [level, level], **style))
    between, marks = (floor + ceiling) / 2, []
    for label, color, differs in (
        ("higher", "C1", lower > between),
        ("lower", "C4", upper < between),
    ):
        style = {"color": color, "linestyle": "none", "marker": "o", "markersize": 3.5}
        marks += ax.plot(x[differs], data.H.values[differs], label=f"H is {label}", **style)
    return marks


def _band(line: Any, x: Any, lower: Any, upper: Any, label: str | None) -> Any:
    style = {"color": line.get_color(), "alpha": 0.25, "linewidth": 0, "label": label}
    return line.axes.fill_between(x, lower, upper, **style)


def _percent(data: xr.Dataset, what: str) -> str:
    level = data.lower.attrs.get("level")
    return what if level is None else f"{100 * level:g} % {what}"


def _along_record(ax: Any, example: Any, times: list[Any], attrs: dict[Any, Any]) -> Any:
    """Return where to draw the record's start, some times, and its end.

    The attributes hold the ends as text, to be read like the label `example`.
    """
    first, last = (drawing.label_like(example, attrs[f"record_{end}"]) for end in ("start", "end"))
    existing_label = ax.get_xlabel()  # of a curve that this is drawn over
    x = drawing.time_axis(ax, xr.DataArray([first, *times, last], name=attrs["dim"]))
    ax.set(xlabel=existing_label or ax.get_xlabel(), ylabel=ax.get_ylabel() or "Hurst exponent")
    return x


def _stairs(ax: Any, edges: Any, levels: Any, label: str, style: dict[str, Any]) -> Any:
    style = {"color": drawing.EMPHASIS, "label": label} | style
    return ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(levels, 2), **style)[0]


def _fit_label(curve: xr.Dataset, exponent: float, scale: Any) -> str:
    scales = f"from {scale[0]:,} to {scale[-1]:,}"
    if "H" in curve:
        return f"H = {exponent:.3f} {scales}" + ", corrected" * bool(curve.attrs.get("corrected"))
    q = curve.q.item() if "q" in curve.coords else curve.attrs.get("q", 2)
    return f"q = {q:.3g}: " * (q != 2 or "q" in curve.coords) + f"α = {exponent:.3f} {scales}"


def _map(ax: Any, result: xr.Dataset, **style: Any) -> list[Any]:
    """Draw a result of `scaling(window=...)` with its colour bar, and return the mesh in a list."""
    (dim,) = set(result.H.dims) - {"scale"}
    data = result.isel({dim: slice(None, None, drawing.stride(result.sizes[dim]))})
    if dim not in data.coords:
        step = drawing.stride(result.sizes[dim]) * int(data.H.attrs.get("step", 1))
        data = data.assign_coords({dim: step * np.arange(data.sizes[dim])})
    data = data.isel({dim: np.argsort(drawing.drawable(data[dim].data))}).sortby("scale")
    data = data.transpose("scale", dim).compute()
    H = data.H.where(np.isfinite(data.H))

    label, opacity = drawing.caption(data.H), np.ones(H.shape)
    if "stderr" in data:
        margin = normal_quantile(data.H.attrs.get("level", 0.95)) * data.stderr
        significant = abs(H - H.sum(dim) / H.count(dim)) > margin
        label, opacity = f"{label}\nfaded: no significant change", np.where(significant, 1, _FADED)

    x = drawing.time_axis(ax, data[dim])
    ax.xaxis.update_units(x)
    style = {"cmap": "viridis", "rasterized": True} | _colour_range(H.values, style) | style
    mesh = ax.pcolormesh(
        _time_edges(np.asarray(ax.xaxis.convert_units(x), float)),
        _scale_edges(drawing.drawable(data.scale.data)),
        _with_spacers(H.values, np.nan),
        **{"alpha": _with_spacers(opacity, 0)} | style,
    )
    ax.set_yscale("log", base=2)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylabel(drawing.caption(data.scale))
    ax.figure.colorbar(mesh, ax=ax, label=label, extend="both")
    return [mesh]


def _colour_range(H: Floats, style: dict[str, Any]) -> dict[str, float]:
    """Leave out the extremes, which are mostly the noise of the longest lags."""
    if "norm" in style:
        return {}
    low, high = np.nanpercentile(H, [2, 98]) if np.isfinite(H).any() else (0, 1)
    return {"vmin": low, "vmax": high}


def _time_edges(x: Floats) -> Floats:
    """Return both edges of each column. The spacer between two has a width only at a gap."""
    steps = np.diff(x) if len(x) > 1 else np.ones(1)
    typical = scipy.ndimage.median_filter(steps, 5, mode="mirror")  # which may drift along a core
    halves = np.where(steps > _MAX_CELL_WIDTH * typical, typical, steps)[: len(x) - 1] / 2
    left, right = x - np.append(typical[0] / 2, halves), x + np.append(halves, typical[-1] / 2)
    return np.column_stack([left, right]).ravel()


def _scale_edges(scales: Floats) -> Floats:
    padded = np.concatenate([scales[:1] / 2, scales, scales[-1:] * 2])
    return np.sqrt(padded[1:] * padded[:-1])


def _with_spacers(cells: Floats, fill: float) -> Floats:
    return np.insert(cells, np.arange(1, cells.shape[1]), fill, axis=1)
