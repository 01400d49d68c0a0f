"""The overview figure behind `.hurst.plot()`."""

import warnings
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy
import xarray as xr

from xhurst._warnings import one_warning
from xhurst.analysis.common import options
from xhurst.analysis.common.options import Span
from xhurst.analysis.constancy import constancy_test
from xhurst.analysis.integrated import integrated
from xhurst.analysis.local import local
from xhurst.analysis.overall import overall
from xhurst.analysis.pvalues import adjust_pvalues
from xhurst.analysis.scaling import scaling
from xhurst.inference.constancy import OVERSHOOT
from xhurst.labels.containers import Data, members
from xhurst.labels.time.axis import on_its_dates
from xhurst.labels.units import strip
from xhurst.labels.values import read_values
from xhurst.plot import _drawing as drawing
from xhurst.plot import _results as draw


def plot(
    data: Data,
    dim: Hashable | None = None,
    *,
    window: Span = None,
    method: str = "ratio",
    level: float = 0.95,
    kind: str = "path",
    scale: int = 1,
    gaps: str = "auto",
    ax: Sequence[Any] | None = None,
) -> Any:
    """Draw an overview of one variable. Needs the `plot` extra, and computes.

    For one series: the data, H(t), the constancy test and H against scale. For a row or a grid of
    series: the H of each, and by how much it changed wherever the test finds a change, with the
    false discovery rate held at 1 − `level`.

    Parameters
    ----------
    dim, method, level, kind, scale, gaps
        As in `xhurst.local`.
    window : int or duration, optional
        As in `xhurst.local`, for one series only.
    ax : sequence of matplotlib.axes.Axes, optional
        Four for one series, and two for many. By default a new figure is made.

    Returns
    -------
    matplotlib.figure.Figure
    """
    pyplot, level = drawing.optional("matplotlib.pyplot"), options.share("level", level)
    member, *others = found = members(data, dim)
    if others:
        raise ValueError(f"Select one variable to plot, of {', '.join(m.title for m in found)}.")
    x, dim = on_its_dates(member.data, member.dim)
    x = x.squeeze([d for d, size in x.sizes.items() if size == 1 and d != dim])
    if x.ndim > 3 or not x.size:
        raise ValueError(f"Select one series, or a row or grid of them, from {dict(x.sizes)}.")
    if x.ndim > 1 and window is not None:
        raise ValueError("Maps show one H per series, so they take no window: leave it out.")
    count = 4 if x.ndim == 1 else 2
    if ax is not None and np.size(ax) != count:
        raise ValueError(f"ax must hold {count} axes for this data.")

    reading: dict[str, Any] = {"kind": kind, "scale": scale, "gaps": gaps}
    with one_warning():
        test = constancy_test(x, dim, **reading)
        if x.ndim == 1:
            step = drawing.stride(x.size)
            results = [
                local(
                    x,
                    dim,
                    window=window,
                    method=method,
                    step=step,
                    full=True,
                    level=level,
                    **reading,
                ),
                integrated(x, dim, full=True, **reading),
                scaling(x, dim, full=True, level=level, kind=kind, gaps=gaps),
            ]
        else:
            results = [overall(x, dim, method=method, **reading)]
    if ax is None:
        ax = pyplot.subplots(
            count // 2, 2, figsize=(11, 3.4 * count // 2 + 1), layout="constrained"
        )[1]
    panels = np.ravel(ax)
    if x.ndim == 1:
        _series(panels, x, test.compute(), level, *results)
    else:
        _maps(panels, _on_axes(test.compute()), level, _on_axes(results[0].compute()))
    return panels[0].figure


def _series(panels: Any, x: xr.DataArray, test: xr.Dataset, level: float, *results: Any) -> None:
    H, integral, by_scale = results
    _data(panels[0], x)
    draw.local(H, ax=panels[2])
    panels[2].set(title=f"H(t), in windows of {H.attrs['window']:,} samples", ylim=(-0.02, 1.02))
    if test.pvalue < 1 - level:
        draw.constancy(test, ax=panels[2])
    _cusum(panels[1], integral, test, level)
    draw.scaling(by_scale, ax=panels[3])
    panels[3].set_title("H against scale: flat if one exponent fits")
    for panel in panels[2:]:
        panel.axhline(0.5, color="0.6", linewidth=0.6, zorder=0)


def _data(ax: Any, x: xr.DataArray) -> None:
    """Draw the range of each run of samples, since thinning would hide the spikes."""
    (dim,), step = x.dims, drawing.stride(x.size)
    runs: Any = xr.DataArray(read_values(x).data, dims="row").coarsen(row=step, boundary="trim")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "All-NaN")
        extremes = xr.concat([runs.min(), runs.max()], "end").values
    rows = np.arange(extremes.shape[1]) * step
    time = drawing.time_axis(ax, x[dim][rows] if dim in x.coords else xr.DataArray(rows, name=dim))
    order = np.argsort(time)
    ax.plot(np.repeat(time[order], 2), extremes.T[order].ravel(), color="0.25", linewidth=0.6)
    ax.set(title="The data", ylabel=drawing.caption(x))


def _cusum(ax: Any, integral: xr.Dataset, test: xr.Dataset, level: float) -> None:
    """Draw the integral's departure from a constant H, scaled as the test's statistic is."""
    if np.isnan(test.pvalue):
        ax.set_title("Too few valid segments to test for a change")
        return
    data = drawing.thinned(integral[["integral", "coverage"]])
    departure = data.integral - data.integral[-1] * data.coverage / data.coverage[-1]
    x = drawing.time_axis(ax, data[departure.dims[0]])
    ax.plot(x, departure * test.statistic / abs(departure).max(), linewidth=1)
    segments = test.pairs.item() / test.attrs["segment"]
    limit = scipy.special.kolmogi(1 - level) - OVERSHOOT / np.sqrt(segments)
    ax.axhspan(
        -limit, limit, color="0.9", zorder=0, label=f"{100 * level:g} % range for a constant H"
    )
    ax.set(title=f"Does H change? p = {test.pvalue.item():.2g}", ylabel="cumulated departure")
    ax.margins(y=0.25)
    ax.legend(loc="upper left")


def _on_axes(result: Any) -> Any:
    """Sort by labels that are numbers, and number the series where labels fit on no axis."""
    for dim in [d for d in result.dims if d in result.coords]:
        kind = pd.Index(strip(result[dim].data)[0]).inferred_type
        if kind in ("integer", "floating", "datetime64"):
            result = result.sortby(dim)
        elif kind != "string":
            result = result.reset_index(dim, drop=True)
    return result


def _maps(panels: Any, test: xr.Dataset, level: float, H: xr.DataArray) -> None:
    changed = adjust_pvalues(test.pvalue) < 1 - level
    change = (test.H_after - test.H_before).where(changed)
    change.attrs = {"long_name": "H after − H before"}
    reach = max(0.1, float(abs(change).fillna(0).max()))
    if H.ndim == 2:
        H.plot.pcolormesh(ax=panels[0], robust=True, center=False)
        # Cells without a test stay white; those without a finding are grey.
        tested = test.pvalue.notnull().where(lambda cell: cell)
        tested.plot.pcolormesh(ax=panels[1], cmap="Greys", vmin=0, vmax=5, add_colorbar=False)
        change.plot.pcolormesh(ax=panels[1], cmap="RdBu_r", vmin=-reach, vmax=reach)
    else:
        labels = H[H.dims[0]]
        for panel, values in zip(panels, (H, change), strict=True):
            panel.plot(labels.values, values.values, "o", markersize=4, color="C0")
            panel.set(xlabel=drawing.caption(labels), ylabel=drawing.caption(values))
        panels[1].set(xlim=panels[0].get_xlim(), ylim=(-1.1 * reach, 1.1 * reach))
    panels[0].set_title("H of the whole record")
    panels[1].set_title(
        f"H changed in {int(changed.sum()):,} of {int(test.pvalue.count()):,} series "
        f"(FDR {100 * (1 - level):g} %)"
    )
