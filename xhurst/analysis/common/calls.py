"""What every analysis does first and last: read the variables, and collect their results."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import replace
from typing import Any

from xhurst._warnings import one_warning
from xhurst.analysis.common import options
from xhurst.analysis.common.advice import give_advice
from xhurst.analysis.common.answers import Needs
from xhurst.analysis.common.closing import Analysis, closed, packed
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.scales import choose_scale
from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import Array
from xhurst.chunks.reduction import Gathered
from xhurst.estimators.increments import Allows
from xhurst.inference.checks import Checks
from xhurst.labels.containers import Data, members, rebuild
from xhurst.labels.time.axis import TimeAxis, read_axis
from xhurst.labels.time.bridge import bridge

_AS_AXIS = {"bridge": "auto", "close": "ignore"}


def prepare(
    data: Data,
    dim: Hashable | None,
    kind: str,
    scale: Span,
    gaps: str,
    allows: Allows = Allows.NOTHING,
    longest: Callable[[Series], int] = lambda series: series.n // 64,
    pool: Collection[Hashable] = (),
) -> list[Series]:
    """Check and read every variable to analyse. A chosen scale is at most the `longest`."""
    options.reading(kind, gaps)
    chosen, settled = options.is_auto(scale), isinstance(scale, options.Chosen)
    if gaps == "auto" and (chosen or settled or allows):
        gaps = "bridge"
    axes: dict[tuple[str, Hashable], TimeAxis] = {}
    prepared = []
    for member in members(data, dim, pool):
        options.require_length(member.title, member.dim, member.data.sizes[member.dim], 1)
        if (key := (member.path, member.dim)) not in axes:
            axis = read_axis(member.data, member.dim, _AS_AXIS.get(gaps, gaps))
            axes[key] = bridge(axis) if gaps == "bridge" else axis
        k = 1 if chosen else options.lag("scale", scale, axes[key].samples)
        options.require_length(member.title, member.dim, axes[key].size, k)
        series = Series.read(member, axes[key], kind, k, gaps)
        prepared.append(series if chosen else replace(series, given_scale=scale, chosen=settled))
    if chosen and allows < Allows.ANYTHING:
        k = choose_scale(
            [packed(s) if s.close else s for s in prepared],
            allows == Allows.NUGGET,
            min(map(longest, prepared)),
        )
        return [replace(series.at_scale(k), chosen=True) for series in prepared]
    return prepared


def analyse(data: Data, prepared: list[Series], analysis: Analysis) -> Any:
    """Analyse each prepared variable, and return the results in a container like the input."""
    with one_warning():
        answers = [closed(s, analysis) if s.close else analysis(s) for s in prepared]
        found = [series.member for series in prepared]
        result = rebuild(data, found, lambda i: answers[i].labelled(prepared[i]))
        give_advice(prepared, answers)
    return result


def checks_for(series: Series, needs: Needs) -> Checks:
    """Return the checks behind the flags of a result that is one per series."""
    return Checks(
        increments=series.increments,
        n=series.n,
        by_scale=not needs.tolerates,
        any_loud=needs.pools_squares,
    )


def flagged(
    series: Series, fields: dict[str, Array], checks: Checks, sums: Gathered
) -> dict[str, Array]:
    """Add the flags of the checks, which are other bits than an analysis sets."""
    return fields | {"flag": fields["flag"] + series.reduce(sums, checks.flags, ["flag"])["flag"]}
