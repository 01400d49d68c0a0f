"""The four panels of the overview of one series."""

import warnings
from typing import Any

import numpy as np
import scipy
import xarray as xr

from xhurst._flags import Flag
from xhurst.inference.constancy import OVERSHOOT
from xhurst.labels.values import read_values
from xhurst.plot import _drawing as drawing
from xhurst.plot import _results as results
from xhurst.plot._changes import changes
from xhurst.plot._notes import KIND_NAMES, describe_test, panel_message
from xhurst.plot._survey import OneSeries, lags_used

_FIT_COLOR = "C1"
_MIN_OUTSIDE_SHARE = 0.1  # H(t) gets a note if this share of it lies outside [0, 1]
_LEGEND = {"fontsize": "small", "framealpha": 0.85}


def draw(panels: Any, survey: OneSeries) -> str:
    """Fill the panels, and return the headline."""
    _draw_data(panels[0], survey.data)
    _draw_cusum(panels[1], survey.integral, survey.test, survey.overall.attrs["level"])
    _draw_local(panels[2], survey)
    _draw_scaling(panels[3], survey)
    for panel in panels[2:]:
        panel.axhline(0.5, color="0.6", linewidth=0.6, zorder=0)
    for panel in panels[1:3]:
        panel.set_xlim(panels[0].get_xlim())
    return _headline(survey.overall)


def _headline(overall: xr.Dataset) -> str:
    H, method = overall.H.item(), f'method "{overall.attrs["method"]}"'
    if np.isnan(H):
        cause = (
            "it is flat" if overall.flag & Flag.FLAT else "it has too few valid samples in a row"
        )
        return f"The series has no H by {method}: {cause}"
    digits = 2 if overall.stderr > 0.005 else 3
    interval = f"{overall.lower:.{digits}f} to {overall.upper:.{digits}f}"
    first, last = lags_used(overall)
    return (
        f"H = {H:.{digits}f} ({100 * overall.attrs['level']:g} % interval {interval}), read as "
        f"{KIND_NAMES[overall.attrs['kind']]}, by {method} from lags {first:,} to {last:,}"
    ) + ("" if 0 <= H <= 1 else "\nThat is outside 0 to 1, so it is no Hurst exponent")


def _draw_data(ax: Any, x: xr.DataArray) -> None:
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


def _draw_cusum(ax: Any, integral: xr.Dataset, test: xr.Dataset, level: float) -> None:
    """Draw the integral's departure from a constant H, scaled as the test's statistic is."""
    if np.isnan(test.pvalue):
        ax.set(title="Does H change? Not tested", xticks=[], yticks=[])
        panel_message(ax, "Too few valid segments to test for a change")
        return
    data = drawing.thinned(integral[["integral", "coverage"]], mark_gaps=True)
    departure = data.integral - data.integral[-1] * data.coverage / data.coverage[-1]
    x = drawing.time_axis(ax, data[departure.dims[0]])
    scaled = departure * test.statistic / abs(departure).max()
    ax.plot(x, drawing.masked_at_gaps(scaled, data.after_gap), linewidth=1)
    segments = test.pairs.item() / test.attrs["segment"]
    limit = scipy.special.kolmogi(1 - level) - OVERSHOOT / np.sqrt(segments)
    ax.axhspan(
        -limit, limit, color="0.9", zorder=0, label=f"{100 * level:g} % range for a constant H"
    )
    p = "p < 0.001" if test.pvalue < 0.001 else f"p = {test.pvalue.item():.2g}"
    ax.set(title=f"Does H change? {p} ({describe_test(test)})", ylabel="cumulated departure")
    ax.margins(y=0.25)
    ax.legend(loc="upper left", **_LEGEND)


def _draw_local(ax: Any, survey: OneSeries) -> None:
    H = survey.local
    results.local(H, ax=ax, linewidth=0.9, label=f'H(t) by "{H.attrs["method"]}"')
    if drawn := changes(survey.changes, ax=ax):
        drawn[0].set_label(f'{drawn[0].get_label()}, by "{survey.changes.attrs["method"]}"')
        if (scale := survey.changes.attrs["scale"]) != H.attrs["scale"]:
            drawn[0].set_label(f"{drawn[0].get_label()} at scale {scale}")
    title = f"H(t) at scale {H.attrs['scale']}, in windows of {H.attrs['window']:,} samples"
    values = H.H.values[np.isfinite(H.H.values)]
    ends = np.quantile(values, [0.02, 0.98]) if values.size else values
    ax.set(title=title, ylabel="Hurst exponent")
    _set_y_range(ax, [*ends, *survey.changes.H.values])
    ax.legend(**_LEGEND)
    if not values.size:
        panel_message(ax, "No window holds enough valid pairs")
        return
    shares = {"under 0": np.mean(values < 0), "over 1": np.mean(values > 1)}
    if sum(shares.values()) >= _MIN_OUTSIDE_SHARE:
        side = max(shares, key=shares.__getitem__)
        text = f"{100 * shares[side]:.0f} % of H(t) reads {side}, which local would clip"
        panel_message(ax, text, drawing.EMPHASIS, 0.12 if side == "over 1" else 0.88)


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
