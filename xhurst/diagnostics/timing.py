"""Rules about time: settings that look ahead, and an axis that may have been misread."""

import re
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

import numpy as np

from xhurst.diagnostics.sample import AnalysedVariable, Sample
from xhurst.diagnostics.scores import MIN_EFFECT
from xhurst.labels.time.arguments import is_count
from xhurst.labels.time.axis import (
    BridgedAxis,
    TimeAxis,
    bridge,
    consecutive_axis,
    first_rows,
    is_unnamed,
)
from xhurst.labels.time.spacing import MIN_ROWS, describe_step
from xhurst.labels.time.stamps import date_format, parsing_remedy
from xhurst.labels.time.uneven import UnevenAxis, is_default_scale
from xhurst.labels.values import strip

if TYPE_CHECKING:
    import xarray as xr

_PARTS, _MIN_STEPS = 4, 16  # of a record, and in each part
_MIN_RATIO = 1.5  # between steps that count as different; weekdays and all days differ by 1.4
_UNLIKE_STEPS = 5  # a ratio of steps beyond which parts share few of their lags
# A word that marks ages or depths, as in "age_BP", "IceAge", "cal yr B.P." or "Depth (m)".
_BACKWARDS = re.compile(
    r"(?<![a-z])(ages?|depths?|ago|before|b2k|[km]?(yrs?|years?|a|y)?b\.?p|mbsf|mcd)(?![a-z])"
)
_UNITS_OF_AGE = {"ka", "Ma", "Ga", "kya", "mya", "Mya"}


def looks_ahead(variable: AnalysedVariable) -> str | None:
    """Name the settings that the record's first rows would not have had alone."""
    assumptions, time = variable.assumptions, variable.time
    if not assumptions.past:
        return None
    fixed: dict[str, Any] = {}
    # The default window and a bandwidth both follow from the length of the record.
    if isinstance(time, UnevenAxis):
        if assumptions.given_window is None:
            fixed["window"] = time.span_attr(assumptions.window or 1)
        if is_default_scale(variable.given_scale):  # which is the median of all steps
            fixed["scale"] = time.span_attr(1)
    else:
        if assumptions.given_window is None or _count_varies(assumptions.given_window, variable):
            fixed["window"] = assumptions.window
        if variable.auto_scale or _count_varies(variable.given_scale, variable):
            fixed["scale"] = variable.increments.scale
        # Estimates start at a quarter of the window, and fewer than 16 days may show no weekends.
        min_rows = min(max((assumptions.window or 0) // 4, 16), MIN_ROWS)
        if variable.gaps not in ("ignore", "close") and _gaps_vary(time, min_rows):
            fixed["gaps"] = "ignore"
    if not fixed:
        return None
    decided = " and ".join(f"the {name}" for name in fixed)
    if variable.auto_scale and variable.gaps == "bridge":
        fixed.setdefault("gaps", "bridge")  # which a given scale would not imply
    settings = ", ".join(
        f'{name}="{value}"' if isinstance(value, str) else f"{name}={value}"
        for name, value in fixed.items()
    )
    return (
        f'later samples decide {decided}, so results look ahead in spite of side="past": for a '
        f"backtest, pass {settings}."
    )


def _count_varies(span: Any, variable: AnalysedVariable) -> bool:
    if is_count(span):
        return False
    if not variable.close:
        return not variable.time.has_steady_count(span)
    # Each series counts a duration on its own rows, which lazy data does not show.
    if not (sample := variable.sample):
        return True
    own_rows = (sample.start + np.flatnonzero(valid) for valid in np.isfinite(sample.values))
    axes = (consecutive_axis(variable.time, rows) for rows in own_rows if len(rows) > 1)
    return not all(axis.has_steady_count(span) for axis in axes)


def _gaps_vary(time: TimeAxis, min_rows: int) -> bool:
    """The usual step tells what is a gap, and the usual hours tell which gaps are bridged."""
    rows = time.original if isinstance(time, BridgedAxis) else time
    size = rows.size
    while not rows.even and (size := 2 * size // 3) >= min_rows:
        early = first_rows(rows, size)
        if isinstance(time, BridgedAxis):
            early = bridge(early)
            if early.size != time.inserted.position(size - 1) + 1:
                return True
        if not np.array_equal(early.breaks, time.breaks[time.breaks < early.size]):
            return True
    return False


def runs_backwards(variable: AnalysedVariable) -> str | None:
    if not variable.directed or (coordinate := variable.time.coordinate) is None:
        return None
    # The rows may be ordered by another coordinate than the dimension's own.
    dim, coords = variable.member.dim, variable.member.data.coords.variables
    name = next((name for name, other in coords.items() if other is coordinate), dim)
    return ages_or_depths(name, coordinate)


def ages_or_depths(name: Hashable, coordinate: "xr.Variable") -> str | None:
    """Tell by a coordinate's name and attributes that it grows into the past."""
    if coordinate.dtype.kind not in "iuf" or not coordinate.size:
        return None
    attrs = {key: str(value) for key, value in coordinate.attrs.items()}
    said = [str(name), *(attrs.get(key, "") for key in ("units", "standard_name", "long_name"))]
    words = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", " ".join(said))
    marked = _BACKWARDS.search(words.lower()) or _UNITS_OF_AGE & {*re.findall("[A-Za-z]+", words)}
    if not {"down": True, "up": False}.get(attrs.get("positive", "").lower(), marked):
        return None
    if np.sum(strip(coordinate[[0, -1]].data)[0], dtype=float) < 0:  # it has been turned already
        return None
    return (
        f"{name!r} holds ages or depths, and results follow its order, so that before and past "
        "mean younger, and a drift or slope has the other sign: to run forwards in time, replace "
        "it by its negative."
    )


def drifting_steps(variable: AnalysedVariable) -> str | None:
    """Rows that count as consecutive mix scales where the steps grow or shrink along the record."""
    time = variable.time
    if variable.gaps not in ("ignore", "close") or time.even or time.stamps is None:
        return None
    if (size := (time.size - 1) // _PARTS) < _MIN_STEPS:
        return None
    steps = np.diff(time.stamps.ticks)[: _PARTS * size].reshape(_PARTS, size)
    # The longest steps are capped, so that one hole in the record does not count.
    means = np.minimum(steps, np.quantile(steps, 0.9, axis=1, keepdims=True)).mean(axis=1)
    # The mean of m steps at random times has a relative error of 1/√m.
    if means.max() <= means.min() * _MIN_RATIO * np.exp(4 / np.sqrt(size)):
        return None
    if variable.sample and are_intervals(variable.sample):
        return None
    earlier, later = means[sorted([int(means.argmin()), int(means.argmax())])]
    first, last = (describe_step(step, time.stamps.seconds) for step in (earlier, later))
    return (
        f"the steps in time {'grow' if later > earlier else 'shrink'} from about {first} to "
        f"{last}, so consecutive rows mix scales, which can read as a change in H: pass "
        'gaps="uneven", which uses the true times, with method="multiscale", or with '
        'method="auto" to set noise and short memory aside.'
    )


def change_between_unlike_steps(sample: Sample) -> str | None:
    """Parts with other steps are read at other lags, which noise distorts differently."""
    time, pvalue = sample.variable.time, sample.variable.results.get("pvalue")
    if (
        not isinstance(time, UnevenAxis)
        or pvalue is None
        or not sample.variable.assumptions.through_time
    ):
        return None
    # Among many series, one in twenty is significant by chance.
    if np.mean(np.asarray(pvalue) < 0.05) <= 0.06:
        return None
    steps = [float(np.mean(part)) for part in np.array_split(np.diff(time.times), 2 * _PARTS)]
    noisy = sample.in_most(sample.scores.far_H - sample.scores.H > MIN_EFFECT)
    if not noisy or max(steps) <= _UNLIKE_STEPS * min(steps):
        return None
    return (
        f"the steps in time are {max(steps) / max(min(steps), 1e-9):.0f} times as long in one part "
        "as in another, so the noise can pass for a change in H: thin the denser parts to the "
        "steps of the sparsest, and test again."
    )


def intervals_at_their_own_times(sample: Sample) -> str | None:
    variable = sample.variable
    if variable.gaps in ("ignore", "close") or not are_intervals(sample):
        return None
    return (
        "the values are the times between their own stamps, as for heartbeats, so a long step is "
        'no gap: pass gaps="ignore" to count the events as consecutive.'
    )


def are_intervals(sample: Sample) -> bool:
    """Tell whether the values follow the step to each stamp or from it, as intervals or rates."""
    time = sample.variable.time
    if time.even or time.stamps is None or not (sample.extremes[0] > 0).any():
        return False
    for values in sample.values[sample.extremes[0] > 0, :1024]:
        rows = np.flatnonzero(np.isfinite(values))
        steps = np.diff(time.stamps.ticks[sample.start + rows])
        # An event that was left out lengthens one step, so only the directions are compared.
        turns, changes = np.sign(np.diff(steps)), np.sign(np.diff(values[rows]))
        moves = np.count_nonzero(turns)
        agreement = max(abs(turns @ changes[1:]), abs(turns @ changes[:-1]))
        if moves >= max(MIN_ROWS, len(rows) / 2) and agreement > 0.85 * moves:
            return True
    return False


def dates_as_numbers(time: TimeAxis) -> str | None:
    time = time.original if isinstance(time, BridgedAxis) else time
    if not time.breaks.size or time.stamps is None or time.stamps.seconds:
        return None
    if (written_as := date_format(time.stamps.ticks)) is None:
        return None
    return (
        f"Time is read from numbers such as {time.stamps.ticks[0]}, so the end of each month or "
        f"year is a gap: if these are dates, {parsing_remedy(written_as)}."
    )


def sorted_by_unnamed_labels(time: TimeAxis) -> str | None:
    if time.order is None or time.coordinate is None or time.stamps is None:
        return None
    if not is_unnamed(time.coordinate, time.dim):
        return None
    return (
        "The rows are sorted by their unnamed index, which may hold years or an epoch: if it only "
        "labels them, call reset_index(drop=True), and if it is the time, name it with "
        'rename_axis("time").'
    )
