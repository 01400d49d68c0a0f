"""`compare`: do two series have the same H?"""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from xhurst._warnings import Remark, one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.closing import packed
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.overall import OverallOptions
from xhurst.analysis.pipeline import (
    DataOptions,
    give_warnings,
    read_variables,
    summarise_and_check,
    with_flags,
)
from xhurst.analysis.rows import Steps, at_rows, chunked_alike
from xhurst.analysis.variable import Variable
from xhurst.estimators.increments import Outline
from xhurst.estimators.registry import METHODS
from xhurst.inference.comparison import FIELDS, MIN_COMMON, Comparison, SegmentErrors
from xhurst.labels import pairs
from xhurst.labels.containers import Data, Result, rebuild

_MAX_LAG_RATIO = 1.5  # between the first lags of the two, in time; trading days are 1.4 days long


def compare(
    a: Data,
    b: Data,
    dim: Hashable | None = None,
    *,
    method: str = "auto",
    level: float = 0.95,
    kind: str = "path",
    scale: Span = 1,
    gaps: str = "auto",
) -> Any:
    """Test whether two series have the same H: a model and observations, two assets, two periods.

    The two may differ in length and in dates, and are read at the same lags. Where they share
    times, their correlation counts, so the error of the difference may be far below that of either
    H. For two periods of one record, ``constancy_test(at=...)`` has more power.

    Parameters
    ----------
    a, b : DataArray, Dataset, DataTree, Series, DataFrame or array
        Dimensions other than time are aligned and broadcast by name, as in xarray's arithmetic.
        Variables and columns are matched by name, and a single series is compared with each.
    dim, level, kind, gaps
        As in `local`, for both.
    method : {"auto", "ratio", "log", "block", "multiscale", "nugget"}
        As in `overall`. ``"auto"`` allows each series its own distortion of the short lags. Where
        there is none, ``"multiscale"`` finds much smaller differences.
    scale : int or duration
        The shortest lag. If the two have different steps, give a duration.

    Returns
    -------
    Dataset or DataTree
        ``H_a`` and ``H_b``, which are not clipped; their ``difference``, a less b, with its
        ``stderr``, ``lower`` and ``upper``; the ``pvalue`` of no difference; and the ``flag`` of
        both. Tables give a table.

    Examples
    --------
    >>> import xhurst
    >>> a, b = xhurst.simulate.fbm(8000, 0.7, seed=1), xhurst.simulate.fbm(5000, 0.5, seed=2)
    >>> result = xhurst.compare(a, b)
    >>> float(result.difference.round(1)), bool(result.pvalue < 0.01)
    (0.2, True)
    """
    given = DataOptions.for_call("compare", method, kind, scale, gaps)
    settings = OverallOptions(method=method, clip=False, level=options.fraction("level", level))

    def read(data: Data, other: Data) -> list[Variable]:
        allows_for, whole = METHODS[method].allows_for, pairs.dims_to_match(data, other, dim)
        return read_variables(data, dim, given, allows_for, pool=whole)

    a, b = pairs.with_as_many_axes(a, b, dim)
    with one_warning():
        of_a, of_b = read(a, b), read(b, a)
        members_a, members_b = ([v.member for v in each] for each in (of_a, of_b))
        swap = pairs.rank(b, members_b) > pairs.rank(a, members_a)
        data, leading, others = (b, of_b, of_a) if swap else (a, of_a, of_b)
        members = (members_b, members_a) if swap else (members_a, members_b)
        matched = [(leading[i], others[j]) for i, j in pairs.partners(*members).items()]

        def result(i: int) -> Result:
            first, second = _broadcast(*_at_one_scale(*matched[i]))
            outcome = _compare(*((second, first) if swap else (first, second)), settings)
            return outcome.labelled(first)

        out = rebuild(data, [first.member for first, _ in matched], result)
        _give_warnings({"a": of_a, "b": of_b}, settings)
    return out


def _compare(a: Variable, b: Variable, settings: OverallOptions) -> Outcome:
    assert settings.level is not None
    common = _at_common_times(a, b)
    a, b = (packed(v) if v.close else v for v in (a, b))
    first, second = settings.estimator(a), settings.estimator(b)
    span = min(each.longest_lag // each.increments.scale for each in (first, second))
    first, second = (replace(e, max_scale=span * e.increments.scale) for e in (first, second))
    errors = tuple(SegmentErrors(settings.method, v.increments, v.n) for v in common)
    comparison = Comparison(estimators=(first, second), common=errors, level=settings.level)

    assumptions = settings.assumptions(first)
    sums_a, flag_a = summarise_and_check(a, assumptions, *first.sums)
    sums_b, flag_b = summarise_and_check(b, assumptions, *second.sums)
    shared = [v.summarise(own.sums)[0] for v, own in zip(common, errors, strict=True)]
    fields = a.finish(comparison.finish, chunked_alike([*sums_a, *sums_b, *shared]), FIELDS)
    if not a.uneven:
        fields = with_flags(fields, flag_a.astype(np.int16) | flag_b.astype(np.int16))
    attrs: dict[str, Any] = {"method": settings.method, "level": settings.level}
    attrs["max_scale"] = max(first.lags, default=None)
    return Outcome(fields=fields, settings=attrs, assumptions=assumptions)


def _at_one_scale(a: Variable, b: Variable) -> tuple[Variable, Variable]:
    """Where each has chosen its own first lag, give both the longer one."""
    if a.auto_scale:
        scale = max(a.increments.scale, b.increments.scale)
        a, b = a.at_scale(scale), b.at_scale(scale)
    lag_a, lag_b = _first_lag(a), _first_lag(b)
    if a.uneven and b.uneven and a.uneven.holds_dates == b.uneven.holds_dates:
        lag_a, lag_b = (lag_a, lag_b) if a.uneven.holds_dates else (a.uneven.step, b.uneven.step)
        return _lengthened(a, max(lag_b / lag_a, 1)), _lengthened(b, max(lag_a / lag_b, 1))
    if max(lag_a / lag_b, lag_b / lag_a) > _MAX_LAG_RATIO:
        text = (
            "The two series have different steps, so their lags span different times: give scale "
            'as a duration of at least the longer step, such as "30D".'
        )
        warn(Remark("different steps", text))
    return a, b


def _first_lag(variable: Variable) -> float:
    """Return it in seconds, or NaN if the stamps are not times."""
    stamps = variable.time.stamps
    if stamps is None or not stamps.seconds:
        return np.nan
    step = variable.uneven.step if variable.uneven else np.median(np.diff(stamps.ticks))
    return float(step) * stamps.seconds * variable.increments.scale


def _lengthened(variable: Variable, factor: float) -> Variable:
    """Multiply the first lag of uneven samples."""
    assert variable.uneven is not None
    step, times = variable.uneven.step * factor, variable.uneven.times / factor
    time = replace(variable.uneven, step=step, times=times)
    increments = replace(variable.increments, outline=Outline.of(times))
    return replace(variable, time=time, increments=increments)


def _broadcast(*variables: Variable) -> list[Variable]:
    members = (
        replace(v.member, data=v.member.data.copy(deep=False, data=v.values)) for v in variables
    )
    return [
        replace(v, member=replace(v.member, data=x), values=x.data, axis=x.ndim - 1)
        for v, x in zip(variables, pairs.broadcast(*members), strict=True)
    ]


def _at_common_times(a: Variable, b: Variable) -> list[Variable]:
    """Return both at the times that they share, with the gaps of either; nothing if too few."""
    rows_a, rows_b = pairs.common_rows(a.time, b.time)
    scale = a.increments.scale
    if len(rows_a) < MIN_COMMON * scale or scale != b.increments.scale:
        return []
    own, other = Steps.between(a, rows_a), Steps.between(b, rows_b)
    steps = Steps(own.broken | other.broken, np.maximum(own.absent, other.absent))
    return [at_rows(a, rows_a, steps), at_rows(b, rows_b, steps)]


def _give_warnings(inputs: dict[str, list[Variable]], settings: OverallOptions) -> None:
    """Look at each input as it was given. One without a name goes by that of its argument."""
    variables = [
        replace(v, member=replace(v.member, data=v.member.data.rename(name)))
        if v.member.data.name is None
        else v
        for name, own in inputs.items()
        for v in own
    ]
    assumptions = (settings.assumptions(settings.estimator(v)) for v in variables)
    give_warnings(variables, [Outcome(fields={}, settings={}, assumptions=x) for x in assumptions])
