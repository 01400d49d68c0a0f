"""The overview behind `.hurst.plot()`: its data, its figure, and the words around the panels.

`_survey.py` computes what it shows, and `_panels.py` draws that.
"""

import textwrap
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xhurst._warnings import MAX_REMARKS, Remark, one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.options import Span
from xhurst.labels.containers import Data, members
from xhurst.labels.polars_tables import from_polars
from xhurst.labels.time.axis import indexed_by_dates, read_axis
from xhurst.labels.time.uneven import read_uneven_axis
from xhurst.plot import _drawing as drawing
from xhurst.plot._panels import FLAG_NOTES, TEXT_BOX, draw_many, draw_one, height_for
from xhurst.plot._survey import ManySeries, OneSeries, OverviewOptions, survey_many, survey_one

_MIN_FLAGGED_SHARE = 0.03  # a flag gets a note if more than this share of the series has it
_NOTE_STYLE = {"color": drawing.EMPHASIS, "fontsize": 9, "ha": "left", "parse_math": False}


def overview(
    data: Data,
    dim: Hashable | None = None,
    *,
    window: Span = None,
    method: str = "ratio",
    level: float = 0.95,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
    ax: Sequence[Any] | None = None,
    max_scale: Span = None,
) -> Any:
    """Draw an overview of one variable, as `.hurst.plot()` does. Needs the `plot` extra; computes.

    For one series: its H, the data, the constancy test, H(t) with its change band and what
    `changes` finds, and H against scale with the lags used and the fit. For a row or a grid of
    series: the H of each, and by how much it changed wherever the test finds a change, with the
    false discovery rate held at 1 − `level`. Any warning is also printed in the figure.

    Parameters
    ----------
    data, dim, level, kind, gaps
        As in `xhurst.local`. The columns or tickers of a table are a row of series.
    window : int or duration, optional
        As in `xhurst.local`, for one series only.
    method : {"ratio", "log", "block", "multiscale", "nugget", "auto"}
        The method of `xhurst.overall` and of H(t), which uses ``"ratio"`` in place of ``"block"``.
        The test and the changes use ``"multiscale"``. With ``"auto"`` they use that too, if the
        series and the window are long enough for it, and a map shows H by time and scale.
    scale : int, duration or "auto"
        The shortest lag. ``"auto"`` is chosen once, for all panels. If `method` allows for
        distorted short lags and a panel's method does not, that panel uses ``"auto"`` instead of 1.
    ax : sequence of matplotlib.axes.Axes, optional
        Four for one series, or five with the map, and two for many. By default, a new figure.
    max_scale : int or duration, optional
        As in `xhurst.overall`. ``scale="auto"`` then chooses at most an eighth of it.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import xhurst
    >>> figure = xhurst.simulate.fgn(5000, 0.7, seed=1).hurst.plot(kind="noise", method="auto")
    >>> figure.get_suptitle()[:7]
    'H = 0.7'
    """
    drawing.import_optional("matplotlib.pyplot")  # to fail before any long computation
    settings = OverviewOptions(
        method=method,
        level=options.fraction("level", level),
        kind=kind,
        scale=scale,
        max_scale=max_scale,
        gaps=gaps,
    )
    with one_warning() as remarks:
        x, dim = _selected(from_polars(data), dim, gaps)
        single = isinstance(x, xr.DataArray) and x.ndim == 1
        if not single and window is not None:
            raise ValueError("Maps show one H per series, so they take no window: leave it out.")
        count = 4 if single else 2
        with_map = single and method == "auto" and (ax is None or np.size(ax) == count + 1)
        if ax is not None and np.size(ax) != count + with_map:
            raise ValueError(f"ax must hold {count} axes for this data.")
        survey: OneSeries | ManySeries
        if single:
            survey = survey_one(x, dim, window, settings, with_map)
        else:
            survey = survey_many(x, dim, settings)
        notes = _warning_notes(remarks, survey.overall, named=not isinstance(x, xr.DataArray))
        if single:
            # The warning that a loud stretch dominates H is printed in the figure, but not issued:
            # its remedy is to look at H(t), which the figure already shows.
            remarks[:] = [remark for remark in remarks if remark.topic != "loud"]

    new_figure = ax is None
    panels = _new_panels(survey) if ax is None else np.ravel(ax)
    with xr.set_options(use_numbagg=False):  # which would compile for seconds, to save nothing
        if isinstance(survey, OneSeries):
            headline = draw_one(panels, survey)
        else:
            headline = draw_many(panels, survey)
    (_annotate_figure if new_figure else _annotate_first_panel)(panels, headline, notes)
    return panels[0].figure


def _new_panels(survey: OneSeries | ManySeries) -> Any:
    if isinstance(survey, ManySeries):
        rows, height = ["ab"], height_for(survey)
    elif survey.scaling_map is None:
        rows, height = ["ab", "cd"], 8.0
    else:
        rows, height = ["ab", "cd", "ee"], 10.5
    pyplot = drawing.import_optional("matplotlib.pyplot")
    _, panels = pyplot.subplot_mosaic(
        [list(row) for row in rows], figsize=(11, height), layout="constrained"
    )
    return [panels[name] for name in sorted(panels)]


def _selected(data: Data, dim: Hashable | None, gaps: str) -> tuple[Any, Any]:
    """Return one series, a row or a grid as a DataArray, or a table of several series as it is."""
    member, *others = found = members(data, dim, repeats=gaps in ("ignore", "close", "uneven"))
    if isinstance(data, pd.Series | pd.DataFrame):
        parts = [m.part for m in found if m.part]
        if parts[0].calendar and len({position for part in parts for position in part.columns}) > 1:
            raise ValueError("Select one column of the long table to plot.")
        if others or member.data.size > member.data.sizes[member.dim]:
            return data, dim
    if others:
        raise ValueError(f"Select one variable to plot, of {', '.join(m.title for m in found)}.")
    for note in member.notes:
        warn(note)
    x, dim = indexed_by_dates(member.data, member.dim)
    x = x.squeeze([d for d, size in x.sizes.items() if size == 1 and d != dim])
    if x.ndim > 3 or not x.size:
        raise ValueError(f"Select one series, or a row or grid of them, from {dict(x.sizes)}.")
    if x.ndim == 1 and (order := _order_of_time(x, dim, gaps)) is not None:
        x = x.isel({dim: order})  # so that thinned rows are evenly spread in time
    return x, dim


def _order_of_time(x: xr.DataArray, dim: Hashable, gaps: str) -> Any:
    uneven = gaps == "uneven"
    return (
        read_uneven_axis(x, dim, 1, slices=False) if uneven else read_axis(x, dim, "ignore")
    ).order


def _warning_notes(remarks: list[Remark], whole: xr.Dataset, named: bool) -> list[str]:
    """Return the warnings, or else notes from the flags, since lazy data gives no warnings."""
    if remarks:
        return [remark.sentence(named) for remark in remarks[:MAX_REMARKS]]
    notes, total = [], int(whole.H.notnull().values.sum())
    for flag, text in FLAG_NOTES.items():
        if (count := np.count_nonzero(whole.flag.values & flag)) > _MIN_FLAGGED_SHARE * total:
            notes.append(f"{text} ({count:,} of {total:,} series)." if whole.H.ndim else f"{text}.")
    return notes


def _annotate_figure(panels: Any, headline: str, notes: list[str]) -> None:
    """Put the headline above the figure, the notes below it, and each legend under its panel."""
    figure = panels[0].figure
    figure.suptitle(headline, fontweight="bold", parse_math=False)
    if notes:
        figure.supxlabel(_wrapped(notes, figure.get_figwidth()), x=0.01, **_NOTE_STYLE)
    below = drawing.import_optional("matplotlib.transforms").ScaledTranslation(
        0, -0.45, figure.dpi_scale_trans
    )
    for panel in panels:
        if panel.get_legend():
            anchor = {"bbox_to_anchor": (0.5, 0), "bbox_transform": panel.transAxes + below}
            columns = 2 if len(panel.get_legend().get_texts()) == 4 else 3
            panel.legend(
                loc="upper center", ncols=columns, fontsize="small", frameon=False, **anchor
            )


def _annotate_first_panel(panels: Any, headline: str, notes: list[str]) -> None:
    """Put the headline and notes on the first panel, since the caller owns the figure."""
    first = panels[0]
    inches = first.bbox.width / first.figure.dpi
    title = f"{textwrap.fill(headline, max(20, int(12 * inches)))}\n{first.get_title()}"
    first.set_title(title, fontsize="medium", parse_math=False)
    if notes:
        text = _wrapped(notes, inches)
        first.text(0.01, 0.02, text, transform=first.transAxes, bbox=TEXT_BOX, **_NOTE_STYLE)


def _wrapped(notes: list[str], inches: float) -> str:
    return "\n".join(textwrap.fill(f"Warning: {note}", max(30, int(14 * inches))) for note in notes)
