"""What every analysis does first and last: read the variables, and collect their results."""

from collections.abc import Callable, Hashable
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.advice import give_advice
from xhurst.analysis.common.series import Series
from xhurst.labels.containers import Data, Member, Result, members, rebuild
from xhurst.labels.time.axis import TimeAxis, read_axis


def prepare(data: Data, dim: Hashable | None, kind: str, scale: int, gaps: str) -> list[Series]:
    """Check and read every variable to analyse."""
    scale = options.reading(kind, scale, gaps)
    axes: dict[tuple[str, Hashable], TimeAxis] = {}
    prepared = []
    for member in members(data, dim):
        require_length(member, scale)
        if (key := (member.path, member.dim)) not in axes:
            axes[key] = read_axis(member.data, member.dim, gaps)
        prepared.append(Series.read(member, axes[key], kind, scale, gaps))
    return prepared


def require_length(member: Member, scale: int) -> None:
    if (n := member.data.sizes[member.dim]) < (least := 4 * scale + 4):
        raise ValueError(
            f"In {member.title}, the series have {n} samples along {member.dim!r}, and an estimate "
            f"at scale {scale} needs at least {least}: use longer series or a smaller scale."
        )


def analyse(data: Data, prepared: list[Series], analysis: Callable[[Series], Result]) -> Any:
    """Analyse each prepared variable, and return the results in a container like the input."""
    result = rebuild(data, [s.member for s in prepared], lambda i: analysis(prepared[i]))
    give_advice(prepared)
    return result
