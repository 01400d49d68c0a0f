"""The log-log figure of `dfa` and of `rescaled_range`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst.estimators.fluctuation.rescaled import expected
from xhurst.labels.results import long_name
from xhurst.labels.values import strip
from xhurst.plot import _drawing as drawing
from xhurst.plot._results import Drawn, _variables

_EXPONENTS = {"fluctuation": "alpha", "rescaled_range": "H"}
_MAX_LEGEND_CURVES = 5  # curves named in the legend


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
    ax, (data, name) = drawing.axes(ax), _read(result)
    curves = [data.isel(q=i) for i in range(data.sizes["q"])] if "q" in data.dims else [data]
    artists, in_legend = [], np.linspace(0, len(curves) - 1, _MAX_LEGEND_CURVES).round()
    for i, curve in enumerate(curves):
        point_style = {"marker": "o", "markersize": 4, "linestyle": "none"}
        if len(curves) > 1:
            shade = 0.9 * i / (len(curves) - 1)
            point_style["color"] = drawing.import_optional("matplotlib").colormaps["viridis"](shade)
        normalize_kwargs = drawing.import_optional("matplotlib.cbook").normalize_kwargs
        point_style |= normalize_kwargs(style, drawing.import_optional("matplotlib.lines").Line2D)
        scale, values = curve.scale.values, strip(curve[name].data)[0]
        artists += ax.plot(scale, values, **point_style)
        if np.isfinite(exponent := curve[_EXPONENTS[name]].item()):
            scale, values = scale[np.isfinite(values)], values[np.isfinite(values)]
            shape = scale.astype(float) ** exponent
            if curve.attrs.get("corrected"):
                shape *= expected(scale) / np.sqrt(scale)
            fit = shape * np.exp(np.log(values / shape).mean())
            label = _label(curve, exponent, scale) if i in in_legend else None
            artists += ax.plot(scale, fit, color=artists[-1].get_color(), linewidth=1, label=label)
    ax.set(xlabel="window length in samples", ylabel=drawing.caption(data[name]), xscale="log")
    if np.isfinite(strip(data[name].data)[0]).any():
        ax.set_yscale("log")
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return artists


def _label(curve: xr.Dataset, exponent: float, scale: Any) -> str:
    scales = f"from {scale[0]:,} to {scale[-1]:,}"
    if "H" in curve:
        return f"H = {exponent:.3f} {scales}" + ", corrected" * bool(curve.attrs.get("corrected"))
    q = curve.q.item() if "q" in curve.coords else curve.attrs.get("q", 2)
    return f"q = {q:.3g}: " * (q != 2 or "q" in curve.coords) + f"α = {exponent:.3f} {scales}"


def _read(result: Any) -> tuple[xr.Dataset, str]:
    """Return the computed result for one series, and the name of its curve."""
    keys = [str(key) for key in result.keys()] if hasattr(result, "keys") else []  # noqa: SIM118
    names = [name for name in _EXPONENTS if any(key.endswith(name) for key in keys)]
    if len(names) != 1:
        raise ValueError("Expected the whole result of dfa or of rescaled_range, for one series.")
    (name,) = names
    if isinstance(result, pd.Series):
        result = _from_table(result, name)
    # A dimension q of length 1 is squeezed out, like that of a single series.
    data = _variables(result, name, 1 + (result.sizes.get("q", 1) > 1))
    return data.sortby("scale").compute(), name


def _from_table(result: pd.Series, name: str) -> xr.Dataset:
    fields = {}
    for key in name, _EXPONENTS[name]:
        field = result[key]
        field = field.stack(list(range(field.columns.nlevels))) if field.ndim == 2 else field
        if isinstance(field, pd.Series):
            others = [i for i, level in enumerate(field.index.names) if level not in ("scale", "q")]
            if any(field.index.get_level_values(i).nunique() > 1 for i in others):
                raise ValueError(
                    "The result holds several series: select one first, and analyse that alone."
                )
            is_scalar = len(others) == field.index.nlevels
            field = field.iloc[0] if is_scalar else field.droplevel(others).to_xarray()
        fields[key] = field
    data = xr.Dataset(fields, attrs=result.attrs)
    data[name].attrs = {"long_name": long_name(name)}
    return data
