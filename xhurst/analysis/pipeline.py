"""The steps that every analysis takes.

1. `read_variables` checks the data and its time axis, and chooses the scale if that is "auto".
2. The analysis turns each Variable into an Outcome, by `Variable.map` or `Variable.summarise`.
3. `analyse` labels the outcomes, puts them in a container like the input, and gives the warnings.
"""

from collections.abc import Callable, Collection, Hashable, Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xhurst import kernels
from xhurst._warnings import one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.closing import Analysis, analyse_closed, closed_up
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, compute, even_sample
from xhurst.diagnostics.rules import diagnose, warn_of, warn_of_labels
from xhurst.diagnostics.scores import Assumptions, Checks, data_flags
from xhurst.engine.cells import Reduction
from xhurst.estimators.auto.whole_series import OverallAuto, common_scale
from xhurst.estimators.increments import KINDS
from xhurst.estimators.registry import Distortion, require
from xhurst.labels.containers import Data, members, rebuild
from xhurst.labels.time.arguments import is_count
from xhurst.labels.time.axis import TimeAxis, bridge, read_axis
from xhurst.labels.time.spacing import GAPS
from xhurst.labels.time.uneven import read_uneven_axis

_SAMPLE_SERIES = 64  # from which scale="auto" chooses
_MIN_SERIES = 4  # with a result


@dataclass(frozen=True)
class DataOptions:
    """The options that every analysis has."""

    kind: str
    scale: Span
    gaps: str
    auto_scale: bool = False  # whether `scale` is a number that "auto" chose in an earlier call

    def __post_init__(self) -> None:
        options.choice("kind", self.kind, KINDS)
        options.choice("gaps", self.gaps, (*GAPS, "bridge", "close", "uneven"))

    @classmethod
    def for_call(cls, call: str, method: str, kind: str, scale: Span, gaps: str) -> "DataOptions":
        """Check also that the method serves the call, on the kind of samples that `gaps` says."""
        require(call, method, gaps)
        given = cls(kind, scale, gaps)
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
    check_alone: Callable[[Data], object] | None = None,
) -> list[Variable]:
    """Check and read every variable to analyse, for a method that allows for some distortion."""
    gaps, choose = given.gaps_for(allows_for), options.is_auto(given.scale)
    on_axis = {"bridge": "auto", "close": "ignore"}.get(gaps, gaps)
    found = members(data, dim, pool, on_axis in ("ignore", "uneven"), check_alone)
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
    k = _choose_scale(variables, allows_for == Distortion.NUGGET, max_auto_scale)
    return [replace(variable.at_scale(k), auto_scale=True) for variable in variables]


def analyse(
    data: Data,
    variables: list[Variable],
    analysis: Analysis,
    spans: Iterable[Span] = (),
    combine: Callable[[Variable, Outcome], Outcome] | None = None,
) -> Any:
    """Analyse each variable, and perhaps `combine` the results of its series.

    `spans` are the call's options that may be durations.
    """
    durations = any(span is not None and not is_count(span) for span in spans)
    with one_warning():
        outcomes = [
            analyse_closed(variable, analysis, durations) if variable.close else analysis(variable)
            for variable in variables
        ]
        outcomes = list(map(combine, variables, outcomes)) if combine else outcomes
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


def _choose_scale(
    variables: list[Variable], nugget: bool, max_scale: Callable[[Variable], int]
) -> int:
    """Return the scale from which the series follow a power law, apart from any `nugget`."""
    most = max(_MIN_SERIES, _SAMPLE_SERIES // len(variables))
    while True:
        samples = [_sample(variable, most) for variable in variables]
        size = sum(values.size for values in samples)
        sampled = closed_up(
            [
                replace(variable, values=values, large=kernels.is_large(size))
                for variable, values in zip(variables, samples, strict=True)
            ]
        )
        onsets = [_onsets(variable, nugget) for variable in sampled]
        found = np.concatenate([np.ravel(own) for own in compute(onsets)])
        sampled_all = size == sum(variable.values.size for variable in variables)
        if sampled_all or np.isfinite(found).sum() >= _MIN_SERIES:
            return common_scale(found, min(map(max_scale, sampled)))
        most *= _SAMPLE_SERIES  # the sample fell on masked cells, or on stations without a record


def _sample(variable: Variable, most: int) -> Array:
    others = [axis for axis in range(variable.values.ndim) if axis != variable.axis]
    return even_sample(variable.values, others, most)


def _onsets(variable: Variable, nugget: bool) -> Array:
    overall = OverallAuto(increments=variable.increments, n=variable.n)
    sums = variable.summarise(*overall.sums)
    return variable.finish(partial(overall.scaling_onset, nugget), sums, ["onset"])["onset"]
