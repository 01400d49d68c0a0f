"""The two panels of the overview of a row or a grid of series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.analysis.pvalues import adjust_pvalues
from xhurst.labels.values import strip
from xhurst.plot import _drawing as drawing
from xhurst.plot._notes import DOUBTFUL_FLAGS, KIND_NAMES, describe_test, panel_message
from xhurst.plot._survey import ManySeries

_MAX_TICK_LABELS = 60  # series names on an axis
_H_LABEL, _CHANGE_LABEL = "Hurst exponent", "H after − H before"


def height(survey: ManySeries) -> float:
    """Return the figure height in inches that gives each series name a line."""
    H = survey.overall.H
    return (
        max(4.8, 2.5 + 0.17 * min(H.size, _MAX_TICK_LABELS))
        if _has_names(_with_drawable_labels(H))
        else 4.8
    )


def draw(panels: Any, survey: ManySeries) -> str:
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
            f"(FDR {100 * alpha:g} %)\n{describe_test(test)}"
            + (f"; {int(untested):,} more could not be tested" if untested > 0 else "")
        )
        if overall.H.ndim == 2 and not changed.any():
            panel_message(panels[1], "No change was found in any series")
    else:
        panels[1].set_title("Does H change? Not tested")
        panel_message(panels[1], "No series has enough valid segments\nto test for a change")
    method, H = f'method "{overall.attrs["method"]}"', overall.H.values[overall.H.notnull().values]
    if not H.size:
        panel_message(panels[0], "Every series is flat,\nor has too few valid samples in a row")
        return f"No series has an H by {method}"
    spread = "quartiles {:.2f} and {:.2f}".format(*np.quantile(H, [0.25, 0.75]))
    spread = spread if H.size >= 8 else f"from {H.min():.2f} to {H.max():.2f}"
    return (
        f"Median H = {np.median(H):.2f} over {H.size:,} series ({spread}), read as "
        f"{KIND_NAMES[overall.attrs['kind']]}, by {method}"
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
    doubtful = (overall.flag & DOUBTFUL_FLAGS) > 0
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
