"""The steps that every analysis takes.

1. `read_variables` checks the data and its time axis, and chooses the scale if that is "auto".
2. The analysis turns each Variable into an Outcome, by `Variable.map` or `Variable.summarise`.
3. `analyse` labels the outcomes, puts them in a container like the input, and gives the warnings.
"""

from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from xhurst import kernels
from xhurst._warnings import one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.auto_scale import choose_scale
from xhurst.analysis.closing import Analysis, analyse_closed
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array
from xhurst.diagnostics.rules import data_flags, diagnose, warn_of, warn_of_labels
from xhurst.diagnostics.scores import Assumptions, Checks
from xhurst.engine.cells import Reduction
from xhurst.estimators.increments import KINDS
from xhurst.estimators.methods import Distortion
from xhurst.estimators.uneven import UNEVEN
from xhurst.labels.containers import Data, members, rebuild
from xhurst.labels.time.axis import TimeAxis, read_axis
from xhurst.labels.time.bridge import bridge
from xhurst.labels.time.durations import is_count
from xhurst.labels.time.spacing import GAPS
from xhurst.labels.time.uneven import read_uneven_axis


@dataclass(frozen=True)
class DataOptions:
    """The options that every analysis has."""

    kind: str
    scale: Span
    gaps: str
    auto_scale: bool = False  # whether `scale` is a number that "auto" chose in an earlier call
    takes_uneven: bool = False  # whether the analysis serves `gaps="uneven"`

    def __post_init__(self) -> None:
        options.choice("kind", self.kind, KINDS)
        options.choice("gaps", self.gaps, (*GAPS, "bridge", "close", "uneven"))
        if self.gaps == "uneven" and not self.takes_uneven:
            raise ValueError(
                'gaps="uneven" serves only overall, local, scaling, constancy_test and changes: '
                'use one of those, or pass gaps="ignore" to count the samples as consecutive.'
            )

    @classmethod
    def for_method(cls, method: str, kind: str, scale: Span, gaps: str) -> "DataOptions":
        """Return the options of an analysis that serves uneven samples, if its method does."""
        given = cls(kind, scale, gaps, takes_uneven=True)
        if gaps == "uneven" and method not in UNEVEN:
            raise ValueError(f'method={method!r} needs even samples: pass method="auto".')
        if gaps == "uneven" and options.is_auto(scale) and method != "auto":
            raise ValueError(
                'scale="auto" needs even samples: leave it out, and pass method="auto".'
            )
        return given

    def gaps_for(self, allows_for: Distortion) -> str:
        """Long lags would lose too many increments to holes, so their methods bridge by default."""
        long_lags = allows_for or self.auto_scale or options.is_auto(self.scale)
        return "bridge" if self.gaps == "auto" and long_lags else self.gaps


def read_variables(
    data: Data,
    dim: Hashable | None,
    given: DataOptions,
    allows_for: Distortion = Distortion.NONE,
    max_auto_scale: Callable[[Variable], int] = lambda variable: variable.n // 64,
    pool: Collection[Hashable] = (),
) -> list[Variable]:
    """Check and read every variable to analyse, for a method that allows for some distortion."""
    gaps, choose = given.gaps_for(allows_for), options.is_auto(given.scale)
    on_axis = {"bridge": "auto", "close": "ignore"}.get(gaps, gaps)
    found = members(data, dim, pool, repeats=on_axis in ("ignore", "uneven"))
    # An uneven axis takes the scale as its step.
    scale = 1 if choose or gaps == "uneven" else given.scale
    large = kernels.is_large(sum(member.data.size for member in found))
    axes: dict[tuple[str, Hashable], TimeAxis] = {}
    variables = []
    for member in found:
        options.require_length(member.title, member.dim, member.data.sizes[member.dim], 1)
        if (key := (member.path, member.dim)) not in axes:
            if gaps == "uneven":
                slices = given.kind == "noise"
                axes[key] = read_uneven_axis(member.data, member.dim, given.scale, slices)
            else:
                axis = read_axis(member.data, member.dim, on_axis)
                axes[key] = bridge(axis) if gaps == "bridge" else axis
        k = options.lag("scale", scale, axes[key].samples)
        options.require_length(member.title, member.dim, axes[key].size, k)
        variable = Variable.read(member, axes[key], given.kind, k, gaps, large)
        span = given.scale if gaps == "uneven" else scale
        variables.append(replace(variable, given_scale=span, auto_scale=given.auto_scale))
    if not choose or allows_for == Distortion.ANY:
        return variables
    k = choose_scale(variables, allows_for == Distortion.NUGGET, max_auto_scale)
    return [replace(variable.at_scale(k), auto_scale=True) for variable in variables]


def analyse(
    data: Data, variables: list[Variable], analysis: Analysis, spans: Iterable[Span] = ()
) -> Any:
    """Analyse each variable. `spans` are the call's options that may be durations."""
    durations = any(span is not None and not is_count(span) for span in spans)
    with one_warning():
        outcomes = [
            analyse_closed(variable, analysis, durations) if variable.close else analysis(variable)
            for variable in variables
        ]
        found = [variable.member for variable in variables]
        result = rebuild(data, found, lambda i: outcomes[i].labelled(variables[i]))
        give_warnings(variables, outcomes)
    return result


def give_warnings(variables: list[Variable], outcomes: list[Outcome]) -> None:
    remarks = diagnose(list(map(Outcome.subject, outcomes, variables)))
    # A warning holds only a few remarks, and this one must never be among those left out.
    if remarks and remarks[0].topic == "looks ahead":
        warn(remarks[0])
    for variable in variables:
        warn_of_labels(variable.time)
        for note in (*variable.member.notes, *variable.time.notes):
            warn(note)
    for remark in remarks:
        warn(remark)


def warn_if_shorter(variable: Variable, window: int) -> None:
    if window > variable.extent:
        axis, lengths = variable.uneven, (variable.extent, window)
        n, size = map(axis.span_attr, lengths) if axis else (f"{variable.n} samples", window)
        warn_of("shorter than the window", n=n, window=size)


def summarise_and_check(
    variable: Variable, assumptions: Assumptions, *reductions: Reduction, max_lag: int | None = None
) -> tuple[list[Any], Array]:
    """Return some sums, and from the same pass the flags of data that do not suit the call."""
    if variable.uneven:
        return variable.summarise(*reductions), 0  # the checks need even samples
    checks = Checks(variable.increments, variable.n, assumptions, max_lag)
    *sums, pairs, lags = variable.summarise(*reductions, checks.pairs, checks.longer_lags)
    return sums, variable.finish(data_flags(checks), [pairs, lags], ["flag"])["flag"]


def with_flags(fields: dict[str, Array], flag: Array) -> dict[str, Array]:
    """Add the flags of the checks, whose bits no estimator sets."""
    return fields | {"flag": fields["flag"] + flag}
