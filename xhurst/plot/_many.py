"""The two panels of the overview of a row or a grid of series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.analysis.pvalues import adjust_pvalues
from xhurst.labels.units import strip
from xhurst.plot import _drawing as drawing
from xhurst.plot._notes import DOUBTFUL, KINDS, how, in_panel
from xhurst.plot._survey import ManySeries

_MOST_NAMES = 60
_H, _CHANGE = "Hurst exponent", "H after − H before"


def height(found: ManySeries) -> float:
    """Return the inches that leave each name a line."""
    H = found.whole.H
    return max(4.8, 2.5 + 0.17 * min(H.size, _MOST_NAMES)) if _named(_on_axes(H)) else 4.8


def draw(panels: Any, found: ManySeries) -> str:
    """Fill the panels, and return the headline."""
    whole, test = map(_on_axes, found)
    alpha = 1 - whole.attrs["level"]
    changed = adjust_pvalues(test.pvalue) < alpha
    change = (test.H_after - test.H_before).where(changed)
    change.attrs = {"long_name": _CHANGE}
    reach = max(0.1, float(abs(change).fillna(0).max()))
    (_grid if whole.H.ndim == 2 else _row)(panels, whole, change, test.pvalue.notnull(), reach)

    panels[0].set_title("H of the whole record")
    if tested := int(test.pvalue.count()):
        rest = whole.H.count() - tested
        panels[1].set_title(
            f"H changed in {int(changed.sum()):,} of {tested:,} series "
            f"(FDR {100 * alpha:g} %)\n{how(test)}"
            + (f"; {int(rest):,} more could not be tested" if rest > 0 else "")
        )
        if whole.H.ndim == 2 and not changed.any():
            in_panel(panels[1], "No change was found in any series")
    else:
        panels[1].set_title("Does H change? Not tested")
        in_panel(panels[1], "No series has enough valid segments\nto test for a change")
    method, H = f'method "{whole.attrs["method"]}"', whole.H.values[whole.H.notnull().values]
    if not H.size:
        in_panel(panels[0], "Every series is flat,\nor has too few valid samples in a row")
        return f"No series has an H by {method}"
    spread = "quartiles {:.2f} and {:.2f}".format(*np.quantile(H, [0.25, 0.75]))
    spread = spread if H.size >= 8 else f"from {H.min():.2f} to {H.max():.2f}"
    return (
        f"Median H = {np.median(H):.2f} over {H.size:,} series ({spread}), read as "
        f"{KINDS[whole.attrs['kind']]}, by {method}"
    ) + (f" at scale {k}" if (k := whole.attrs["scale"]) > 1 else "")


def _on_axes(result: Any) -> Any:
    """Sort by labels that are numbers, and number the series where labels fit on no axis."""
    for dim in [d for d in result.dims if d in result.coords]:
        kind = pd.Index(strip(result[dim].data)[0]).inferred_type
        if kind in ("integer", "floating", "datetime64"):
            result = result.sortby(dim)
        elif kind != "string":
            result = result.reset_index(dim, drop=True)
    return result


def _named(H: xr.DataArray) -> bool:
    return H.ndim == 1 and H[H.dims[0]].dtype.kind not in "iufM"


def _grid(panels: Any, whole: xr.Dataset, change: Any, tested: Any, reach: float) -> None:
    limits = {"robust": True} if whole.H.count() else {"vmin": 0, "vmax": 1}
    whole.H.plot.pcolormesh(ax=panels[0], center=False, cbar_kwargs={"label": _H}, **limits)
    # Cells without a test stay white; those without a finding are grey.
    grey = {"cmap": "Greys", "vmin": 0, "vmax": 5, "add_colorbar": False}
    tested.where(tested).plot.pcolormesh(ax=panels[1], **grey)
    change.plot.pcolormesh(ax=panels[1], cmap="RdBu_r", vmin=-reach, vmax=reach)


def _row(panels: Any, whole: xr.Dataset, change: Any, tested: Any, reach: float) -> None:
    """Named series go down the page, where names have room; numbered ones go along it."""
    labels, named = whole[whole.H.dims[0]], _named(whole.H)
    at = np.arange(labels.size) if named else strip(labels.data)[0]
    size = 4 if labels.size <= 200 else 2

    def dots(ax: Any, values: Any, which: Any, **style: Any) -> None:
        if (which := np.asarray(which)).any():
            points = at[which], np.asarray(values)[which]
            ax.plot(*points[:: -1 if named else 1], "o", markersize=size, **style)

    left, right = panels
    label = f"{100 * whole.attrs['level']:g} % interval"
    bars = left.hlines if named else left.vlines
    bars(at, whole.lower, whole.upper, color="C0", alpha=0.5, linewidth=size / 3, label=label)
    doubtful = (whole.flag & DOUBTFUL) > 0
    dots(left, whole.H, ~doubtful, color="C0")
    dots(left, whole.H, doubtful, color="C0", markerfacecolor="white", label="flagged as doubtful")
    dots(right, change, change.notnull(), color=drawing.EMPHASIS, label="changed")
    dots(right, np.zeros(len(at)), tested & change.isnull(), color="0.7", label="no change found")

    along, across = "yx" if named else "xy"
    right.set(**{f"{across}lim": (-1.15 * reach, 1.15 * reach)})
    limits = (len(at) - 0.5, -0.5) if named else left.get_xlim()
    for panel, name in (left, _H), (right, _CHANGE):
        panel.set(**{f"{along}lim": limits, f"{across}label": name})
        if named:
            some = np.s_[:: -(-len(at) // _MOST_NAMES)]
            panel.set_yticks(at[some], labels.values[some], fontsize="small", parse_math=False)
            panel.grid(axis="y", color="0.93")
            panel.set_axisbelow(True)
        else:
            panel.set_xlabel(drawing.caption(labels))
            if at.dtype.kind in "iu":
                panel.xaxis.get_major_locator().set_params(integer=True)
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize="small")
