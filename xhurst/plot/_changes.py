"""The figure of `changes`, for one series."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.estimators.report import normal_quantile
from xhurst.inference.changes import FIELDS, PER_CHANGE, PER_REGIME
from xhurst.labels.time.stamps import plain
from xhurst.plot import _drawing as drawing
from xhurst.plot._results import Drawn

# A result that was saved by an earlier release has no p-value.
_DRAWN = [name for name in FIELDS if name != "pvalue"]
_NOT_CHANGES = "Expected the result of changes: run that on one series, and draw its result."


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
    fields, attrs = _from_table(result) if isinstance(result, pd.Series) else _from_dataset(result)
    if np.isnan(fields["count"]).all():
        return []
    count, points = int(fields["count"].item()), fields["change_point"]
    first, last = (
        drawing.label_like(points[0], attrs[key]) for key in ("record_start", "record_end")
    )
    inner = (label for name in PER_CHANGE for label in fields[name][:count])
    existing_label = ax.get_xlabel()
    x = drawing.time_axis(ax, xr.DataArray([first, *inner, last], name=attrs["dim"]))
    _, earliest, latest = x[1:-1].reshape(3, count)
    corners = np.repeat(np.append(x[: count + 1], x[-1:]), 2)[1:-1]
    H, stderr = (np.repeat(fields[name][: count + 1], 2) for name in PER_REGIME)

    found = "no change" if not count else f"{count} change{'s' * (count > 1)}"
    artists = list(ax.plot(corners, H, **{"color": drawing.EMPHASIS, "label": found} | style))
    half_width = normal_quantile(attrs["level"]) * stderr
    shade = {"color": artists[0].get_color(), "linewidth": 0}
    artists.append(ax.fill_between(corners, H - half_width, H + half_width, alpha=0.25, **shade))
    for i, ends in enumerate(zip(earliest, latest, strict=True)):
        label = None if i else f"{100 * attrs['level']:g} % interval of a change"
        artists.append(ax.axvspan(*ends, alpha=0.12, label=label, **shade))
    ax.set(xlabel=existing_label or ax.get_xlabel(), ylabel=ax.get_ylabel() or "Hurst exponent")
    ax.legend()
    return artists


def _from_dataset(result: Any) -> tuple[dict[str, Any], dict[Any, Any]]:
    """Return the fields as vectors, without the prefix of a variable's name, and the settings."""
    keys = [str(key) for key in result] if isinstance(result, xr.Dataset) else []
    prefixes = [key.removesuffix("earliest") for key in keys if key.endswith("earliest")]
    if len(prefixes) != 1 or not {prefixes[0] + name for name in _DRAWN} <= set(keys):
        raise ValueError(_NOT_CHANGES)
    (prefix,) = prefixes
    if (count := result[f"{prefix}count"]).size != 1:
        raise ValueError(f"The result has dimensions {count.dims}: select one series first.")
    result = result[[prefix + name for name in _DRAWN]].compute()
    fields = {name: result[prefix + name].values.ravel() for name in _DRAWN}
    return fields, result[f"{prefix}change_point"].attrs


def _from_table(result: pd.Series) -> tuple[dict[str, Any], dict[Any, Any]]:
    if not set(_DRAWN) <= set(result.index):
        raise ValueError(_NOT_CHANGES)
    if np.size(result["count"]) != 1:
        raise ValueError("The result holds several series: run changes on the one to draw.")
    fields = {name: np.ravel(result[name]) for name in ("count", *PER_REGIME)}
    for name in PER_CHANGE:
        field = result[name]
        fields[name] = plain(pd.Index(field.iloc[:, 0] if field.ndim == 2 else field))
    return fields, {"dim": "time", **result.attrs}
