"""Draw the panels of an overview, from its survey."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._flags import Flag
from xhurst.analysis.pvalues import adjust_pvalues
from xhurst.labels.values import read_values, strip
from xhurst.plot import _drawing as drawing
from xhurst.plot import _results as results
from xhurst.plot._survey import ManySeries, OneSeries, ThroughTime, lags_used

_FIT_COLOR = "C1"
_MIN_OUTSIDE_SHARE = 0.1  # H(t) gets a note if this share of it lies outside [0, 1]
_LEGEND = {"fontsize": "small", "framealpha": 0.85}
_MAX_TICK_LABELS = 60  # series names on an axis
_H_LABEL, _CHANGE_LABEL = "Hurst exponent", "H after − H before"
# The flags that make an H doubtful.
FLAG_NOTES = {
    Flag.OTHER_KIND: "The data read as another kind: check kind",
    Flag.SCALE_DEPENDENT: 'H depends on the scale: pass method="auto"',
    Flag.DOMINATED: "A small part of the record decides H",
    Flag.NO_SCALING_RANGE: "No power law fits the lags",
    Flag.CLIPPED_LOW: "H reads under 0, and is clipped",
    Flag.CLIPPED_HIGH: "H reads over 1, and is clipped",
}
_KIND_NAMES = {"path": "a path", "price": "a price", "noise": "noise"}
TEXT_BOX = {"facecolor": "white", "alpha": 0.85, "linewidth": 0}


# One series.


def draw_one(panels: Any, survey: OneSeries) -> str:
    """Fill the panels, and return the headline."""
    over_time, settings = survey.through_time, survey.overall.attrs
    _draw_data(panels[0], survey.data, settings["kind"])
    _draw_cusum(panels[1], survey.data, over_time, settings["level"])
    _draw_local(panels[2], over_time)
    _draw_scaling(panels[3], survey)
    if survey.scaling_map is not None:
        results.scaling(survey.scaling_map, ax=panels[4])
        panels[4].set_title("H by time and scale")
    for panel in panels[2:4]:
        panel.axhline(0.5, color="0.6", linewidth=0.6, zorder=0)
    for panel in *panels[:3], *panels[4:]:
        panel.set(xlim=panels[0].get_xlim(), xlabel=panels[0].get_xlabel())
    for panel in panels:
        _thin_ticks(panel.xaxis)
    return _headline(survey.overall)


def _thin_ticks(axis: Any) -> None:
    """Ask for few ticks, since the labels of matplotlib's own choice collide in a small panel."""
    ticker, dates = (drawing.import_optional(f"matplotlib.{name}") for name in ("ticker", "dates"))
    locator = axis.get_major_locator()
    if isinstance(locator, dates.AutoDateLocator):
        axis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
        axis.set_major_formatter(dates.ConciseDateFormatter(locator))
    elif isinstance(locator, ticker.MaxNLocator):
        locator.set_params(nbins=5)
    elif isinstance(locator, ticker.LogLocator):
        locator.set_params(numticks=8)


def _headline(overall: xr.Dataset) -> str:
    H, method = overall.H.item(), f'method "{overall.attrs["method"]}"'
    if np.isnan(H):
        cause = (
            "it is flat" if overall.flag & Flag.FLAT else "it has too few valid samples in a row"
        )
        return f"The series has no H by {method}: {cause}"
    digits = 2 if overall.stderr > 0.005 else 3
    interval = f"{overall.lower:.{digits}f} to {overall.upper:.{digits}f}"
    first, last = (drawing.describe_span(lag, overall) for lag in lags_used(overall))
    return (
        f"H = {H:.{digits}f} ({100 * overall.attrs['level']:g} % interval {interval}), read as "
        f"{_KIND_NAMES[overall.attrs['kind']]}, by {method} from lags {first} to {last}"
    ) + ("" if 0 <= H <= 1 else "\nThat is outside 0 to 1, so it is no Hurst exponent")


def _draw_data(ax: Any, x: xr.DataArray, kind: str) -> None:
    """Draw the minimum and maximum of each run of samples, since thinning would hide spikes."""
    (dim,), step = x.dims, drawing.stride(x.size)
    runs: Any = xr.DataArray(read_values(x).data, dims="row").coarsen(row=step, boundary="pad")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        extremes = xr.concat([runs.min(), runs.max()], "end").values
    rows = np.arange(extremes.shape[1]) * step
    time = drawing.time_axis(ax, x[dim][rows] if dim in x.coords else xr.DataArray(rows, name=dim))
    after_gap = np.stack([drawing.visible_gaps(x[dim], rows), np.zeros(len(rows), bool)], axis=1)
    heights = drawing.masked_at_gaps(extremes.T.ravel(), after_gap.ravel())
    ax.plot(np.repeat(time, 2), heights, color="0.25", linewidth=0.6)
    ax.set(title="The data", ylabel=drawing.caption(x))
    if kind == "price" and (extremes > 0).any():
        _log_axis(ax, np.nanmax(extremes) / np.min(extremes[extremes > 0]))


def _log_axis(ax: Any, ratio: float) -> None:
    """Make the y axis logarithmic, with plain numbers that suit the ratio between its ends."""
    ticker = drawing.import_optional("matplotlib.ticker")
    ax.set_yscale("log", nonpositive="mask")
    decades = ticker.LogLocator(subs=(1, 2, 5) if ratio < 1000 else (1,))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(5) if ratio < 8 else decades)
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())


def _draw_cusum(ax: Any, x: xr.DataArray, over_time: ThroughTime, level: float) -> None:
    """Draw the cumulated departure from a constant H, whose peak is the test's statistic."""
    test, cusum = over_time.test, over_time.cusum
    if np.isnan(test.pvalue):
        ax.set(title="Does H change? Not tested", xticks=[], yticks=[])
        _panel_message(ax, "Too few valid segments to test for a change")
        return
    start = drawing.label_like(
        cusum.change_point.values[0], cusum.change_point.attrs["record_start"]
    )
    time = xr.DataArray([start, *cusum.change_point.values])
    places, labels = drawing.time_axis(ax, time), x[x.dims[0]]
    rows = np.searchsorted(drawing.drawable(labels.data), places).clip(max=x.size - 1)
    rows, firsts = np.unique(rows, return_index=True)
    after_gap = np.isin(np.arange(len(places)), firsts[drawing.visible_gaps(labels, rows)])
    ax.plot(places, drawing.masked_at_gaps(np.append(0, cusum.statistic), after_gap), linewidth=1)
    limit, label = cusum.upper.item(), f"{100 * level:g} % range for a constant H"
    ax.axhspan(-limit, limit, color="0.9", zorder=0, label=label)
    p = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue.item():.2g}"
    ax.set(title=f"Does H change? {p} ({_describe_test(test)})", ylabel="cumulated departure")
    ax.margins(y=0.25)
    ax.legend(loc="upper left", **_LEGEND)


def _draw_local(ax: Any, survey: ThroughTime) -> None:
    H = survey.local
    results.local(H, ax=ax, linewidth=0.9, label=f'H(t) by "{H.attrs["method"]}"')
    if drawn := results.changes(survey.changes, ax=ax):
        drawn[0].set_label(f'{drawn[0].get_label()}, by "{survey.changes.attrs["method"]}"')
        if (scale := survey.changes.attrs["scale"]) != H.attrs["scale"]:
            drawn[0].set_label(f"{drawn[0].get_label()} at scale {scale}")
    window = drawing.describe_span(drawing.as_number(H.attrs["window"]), H)
    title = f"H(t){_describe_scale(H)}, in windows of {window}"
    title += " samples" * (H.attrs["gaps"] != "uneven")
    values = H.H.values[np.isfinite(H.H.values)]
    ends = np.quantile(values, [0.02, 0.98]) if values.size else values
    ax.set(title=title, ylabel="Hurst exponent")
    _set_y_range(ax, [*ends, *survey.changes.H.values])
    ax.legend(**_LEGEND)
    if not values.size:
        _panel_message(ax, "No window holds enough valid pairs")
        return
    shares = {"under 0": np.mean(values < 0), "over 1": np.mean(values > 1)}
    if sum(shares.values()) >= _MIN_OUTSIDE_SHARE:
        side = max(shares, key=shares.__getitem__)
        text = f"{100 * shares[side]:.0f} % of H(t) reads {side}, which local would clip"
        _panel_message(ax, text, drawing.EMPHASIS, 0.12 if side == "over 1" else 0.88)


def _set_y_range(ax: Any, heights: Any) -> None:
    """Set the y range to cover 0 to 1 and these estimates, ignoring their wide intervals."""
    low, high = np.nanmin([0, *heights]), np.nanmax([1, *heights])
    ax.set_ylim(low - 0.05, high + 0.05)
    for end in [0] * bool(low < 0) + [1] * bool(high > 1):
        ax.axhline(end, color="0.3", linewidth=0.6, linestyle=":")


def _draw_scaling(ax: Any, survey: OneSeries) -> None:
    overall, measured = survey.overall, survey.scaling
    line, _ = results.scaling(measured, ax=ax, markersize=4, label="H at each scale")
    ax.set_title("H against scale: flat if one exponent fits")
    if overall.H.notnull():
        first, last = lags_used(overall)
        ax.axvspan(first, last, color="0.92", zorder=0, label="lags used")
        ax.plot(
            [first, last],
            [overall.H] * 2,
            color=_FIT_COLOR,
            linewidth=2,
            label="H of the whole series",
        )
        if survey.fitted is not None:
            curve = survey.fitted.where(survey.fitted.scale < last, drop=True)
            ax.plot(curve.scale, curve, color=_FIT_COLOR, linestyle="--", label="fitted curve")
    _set_y_range(ax, [*line.get_ydata(), overall.H.item()])
    ax.legend(**_LEGEND)


# A row or a grid of series.


def height_for(survey: ManySeries) -> float:
    """Return the figure height in inches that gives each series name a line."""
    H = survey.overall.H
    return (
        max(4.8, 2.5 + 0.17 * min(H.size, _MAX_TICK_LABELS))
        if _has_names(_with_drawable_labels(H))
        else 4.8
    )


def draw_many(panels: Any, survey: ManySeries) -> str:
    """Fill the panels, and return the headline."""
    overall, test = map(_with_drawable_labels, survey)
    alpha = 1 - overall.attrs["level"]
    changed = adjust_pvalues(test.pvalue) < alpha
    change = (test.H_after - test.H_before).where(changed)
    change.attrs = {"long_name": _CHANGE_LABEL}
    max_change = max(0.1, float(abs(change).fillna(0).max()))
    (_draw_grid if overall.H.ndim == 2 else _draw_row)(
        panels, overall, change, test.pvalue.notnull(), max_change
    )

    panels[0].set_title("H of the whole record")
    if tested := int(test.pvalue.count()):
        untested = overall.H.count() - tested
        panels[1].set_title(
            f"H changed in {int(changed.sum()):,} of {tested:,} series "
            f"(FDR {100 * alpha:g} %)\n{_describe_test(test)}"
            + (f"; {int(untested):,} more could not be tested" if untested > 0 else "")
        )
        if overall.H.ndim == 2 and not changed.any():
            _panel_message(panels[1], "No change was found in any series")
    else:
        panels[1].set_title("Does H change? Not tested")
        _panel_message(panels[1], "No series has enough valid segments\nto test for a change")
    method, H = f'method "{overall.attrs["method"]}"', overall.H.values[overall.H.notnull().values]
    if not H.size:
        _panel_message(panels[0], "Every series is flat,\nor has too few valid samples in a row")
        return f"No series has an H by {method}"
    spread = "quartiles {:.2f} and {:.2f}".format(*np.quantile(H, [0.25, 0.75]))
    spread = spread if H.size >= 8 else f"from {H.min():.2f} to {H.max():.2f}"
    return (
        f"Median H = {np.median(H):.2f} over {H.size:,} series ({spread}), read as "
        f"{_KIND_NAMES[overall.attrs['kind']]}, by {method}"
    ) + (f" at scale {k}" if (k := overall.attrs["scale"]) > 1 else "")


def _with_drawable_labels(result: Any) -> Any:
    """Sort by numeric or date labels, and drop labels that cannot be put on an axis."""
    for dim in [d for d in result.dims if d in result.coords]:
        kind = pd.Index(strip(result[dim].data)[0]).inferred_type
        if kind in ("integer", "floating", "datetime64"):
            result = result.sortby(dim)
        elif kind != "string":
            result = result.reset_index(dim, drop=True)
    return result


def _has_names(H: xr.DataArray) -> bool:
    return H.ndim == 1 and H[H.dims[0]].dtype.kind not in "iufM"


def _draw_grid(
    panels: Any, overall: xr.Dataset, change: Any, tested: Any, max_change: float
) -> None:
    limits = {"robust": True} if overall.H.count() else {"vmin": 0, "vmax": 1}
    overall.H.plot.pcolormesh(ax=panels[0], center=False, cbar_kwargs={"label": _H_LABEL}, **limits)
    # Untested cells stay white, and cells with no significant change are grey.
    grey = {"cmap": "Greys", "vmin": 0, "vmax": 5, "add_colorbar": False}
    tested.where(tested).plot.pcolormesh(ax=panels[1], **grey)
    change.plot.pcolormesh(ax=panels[1], cmap="RdBu_r", vmin=-max_change, vmax=max_change)
    for panel in panels:
        drawing.keep_labels_as_text(panel)


def _draw_row(
    panels: Any, overall: xr.Dataset, change: Any, tested: Any, max_change: float
) -> None:
    """Draw named series vertically, where names have room, and numbered ones horizontally."""
    labels, named = overall[overall.H.dims[0]], _has_names(overall.H)
    positions = np.arange(labels.size) if named else strip(labels.data)[0]
    size = 4 if labels.size <= 200 else 2

    def dots(ax: Any, values: Any, selected: Any, **style: Any) -> None:
        if (selected := np.asarray(selected)).any():
            points = positions[selected], np.asarray(values)[selected]
            ax.plot(*points[:: -1 if named else 1], "o", markersize=size, **style)

    left, right = panels
    label = f"{100 * overall.attrs['level']:g} % interval"
    bars = left.hlines if named else left.vlines
    bars(
        positions,
        overall.lower,
        overall.upper,
        color="C0",
        alpha=0.5,
        linewidth=size / 3,
        label=label,
    )
    doubtful = (overall.flag & sum(FLAG_NOTES)) > 0
    dots(left, overall.H, ~doubtful, color="C0")
    dots(
        left, overall.H, doubtful, color="C0", markerfacecolor="white", label="flagged as doubtful"
    )
    dots(right, change, change.notnull(), color=drawing.EMPHASIS, label="changed")
    dots(
        right,
        np.zeros(len(positions)),
        tested & change.isnull(),
        color="0.7",
        label="no change found",
    )

    along, across = "yx" if named else "xy"
    right.set(**{f"{across}lim": (-1.15 * max_change, 1.15 * max_change)})
    limits = (len(positions) - 0.5, -0.5) if named else left.get_xlim()
    for panel, name in (left, _H_LABEL), (right, _CHANGE_LABEL):
        panel.set(**{f"{along}lim": limits, f"{across}label": name})
        if named:
            labelled = np.s_[:: -(-len(positions) // _MAX_TICK_LABELS)]
            panel.set_yticks(
                positions[labelled], labels.values[labelled], fontsize="small", parse_math=False
            )
            panel.grid(axis="y", color="0.93")
            panel.set_axisbelow(True)
        else:
            panel.set_xlabel(drawing.caption(labels))
            if positions.dtype.kind in "iu":
                panel.xaxis.get_major_locator().set_params(integer=True)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize="small")


# Words for both.


def _describe_test(test: xr.Dataset) -> str:
    return f'by "{test.attrs["method"]}"{_describe_scale(test)}'


def _describe_scale(result: xr.Dataset) -> str:
    """Return the scale in words, unless the method chooses its own lags from the first on."""
    method, scale = result.attrs["method"], result.attrs["scale"]
    uneven = result.attrs["gaps"] == "uneven"  # then the headline gives the lags
    return "" if uneven or (method, scale) == ("auto", 1) else f" at scale {scale}"


def _panel_message(ax: Any, text: str, color: str = "0.3", height: float = 0.5) -> None:
    """Write a message across a panel, such as why it is empty."""
    place = {"transform": ax.transAxes, "ha": "center", "va": "center"}
    ax.text(0.5, height, text, color=color, bbox=TEXT_BOX, **place)
