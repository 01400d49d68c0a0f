"""What every analysis does first and last: read the variables, and collect their results."""

from collections.abc import Callable, Hashable
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.advice import give_advice
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.scales import choose_scale
from xhurst.analysis.common.series import Series
from xhurst.estimators.increments import Allows
from xhurst.labels.containers import Data, Member, Result, members, rebuild
from xhurst.labels.time.axis import TimeAxis, read_axis
from xhurst.labels.time.bridge import bridge


def prepare(
    data: Data,
    dim: Hashable | None,
    kind: str,
    scale: Span,
    gaps: str,
    allows: Allows = Allows.NOTHING,
    longest: Callable[[Series], int] = lambda series: series.n // 64,
) -> list[Series]:
    """Check and read every variable to analyse. A chosen scale is at most the `longest`."""
    options.reading(kind, gaps)
    chosen = options.is_auto(scale)
    if gaps == "auto" and (chosen or allows):
        gaps = "bridge"
    axes: dict[tuple[str, Hashable], TimeAxis] = {}
    prepared = []
    for member in members(data, dim):
        require_length(member, member.data.sizes[member.dim], 1)
        if (key := (member.path, member.dim)) not in axes:
            axis = read_axis(member.data, member.dim, "auto" if gaps == "bridge" else gaps)
            axes[key] = bridge(axis) if gaps == "bridge" else axis
        k = 1 if chosen else options.lag("scale", scale, axes[key].samples)
        require_length(member, axes[key].size, k)
        prepared.append(Series.read(member, axes[key], kind, k, gaps))
    if chosen and allows < Allows.ANYTHING:
        k = choose_scale(prepared, allows == Allows.NUGGET, min(map(longest, prepared)))
        return [series.at_scale(k) for series in prepared]
    return prepared


def require_length(member: Member, n: int, scale: int) -> None:
    if n < (least := 4 * scale + 4):
        raise ValueError(
            f"In {member.title}, the series have {n} samples along {member.dim!r}, and an estimate "
            f"at scale {scale} needs at least {least}: use longer series or a smaller scale."
        )


def analyse(data: Data, prepared: list[Series], analysis: Callable[[Series], Result]) -> Any:
    """Analyse each prepared variable, and return the results in a container like the input."""
    result = rebuild(data, [s.member for s in prepared], lambda i: analysis(prepared[i]))
    give_advice(prepared)
    return result
