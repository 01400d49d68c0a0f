"""The map of H by time and scale, for one series."""

from typing import Any

import numpy as np
import scipy
import xarray as xr

from xhurst._types import Floats
from xhurst.estimators.report import normal_quantile
from xhurst.plot import _drawing as drawing

_FADED = 0.25  # the opacity of a cell that is not significant
_MAX_CELL_WIDTH = 2.5  # in median steps; beyond it, a gap in time stays blank


def draw_map(ax: Any, result: xr.Dataset, **style: Any) -> list[Any]:
    """Draw a result of `scaling(window=...)` with its colour bar, and return the mesh in a list.

    With error bars, a cell is faded unless H differs there from its mean over time at that scale.
    """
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
    ax.set_ylabel(drawing.caption(data.scale, "s" if data.scale.dtype.kind == "m" else None))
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
