"""`pool` through time: one H(t), test or set of changes, for the mean of many series' estimates.

Each series is analysed as it would be alone. Its terms are then added up over the pooled
dimensions, chunk by chunk, by the formulas of `inference/ensemble.py`.
"""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import xarray as xr

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import summarise_and_check, with_flags
from xhurst.analysis.pooling import Pool
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, along
from xhurst.chunks.reduction import Sums, elementwise, sum_of_terms
from xhurst.diagnostics.scores import Assumptions
from xhurst.estimators.auto.in_segments import AutoSegments
from xhurst.estimators.cells import segments_of_pairs, whole_runs
from xhurst.estimators.local import Band
from xhurst.estimators.registry import METHODS, Distortion
from xhurst.estimators.report import Report
from xhurst.estimators.segments import SegmentEstimator, SegmentMeans
from xhurst.inference import ensemble
from xhurst.inference.ensemble import CurveTerms, Ensemble, PooledSegments, SegmentTerms
from xhurst.labels.containers import Result

# A member counts across a hole of up to so many rows, such as a holiday. Else the mean would jump
# to and fro as members drop out.
MAX_HOLE = 16
# The correlation of a curve's members is measured on about so many segments, if each can be so many
# times the scale. Shorter ones would lack the lags that the windows rest on.
_SEGMENTS, _MIN_SEGMENT = 128, 64
_OF_DATA = Flag.OTHER_KIND, Flag.SCALE_DEPENDENT, Flag.DOMINATED


@dataclass(frozen=True)
class PooledSeries:
    """The series of a variable that are pooled, and their weights."""

    variable: Variable
    dims: tuple[Hashable, ...]
    weights: Array  # with the axes of the values

    @classmethod
    def of(cls, variable: Variable, pool: Pool) -> "PooledSeries | None":
        dims = pool.dims_of(variable)
        return cls(variable, dims, pool.weights_of(variable)) if dims else None

    def sum_segments(self, segments: PooledSegments, sums: Sequence[Sums]) -> list[Sums]:
        """Turn the sums in each member's segments into those of the pool."""
        shapes = {str(i): (segments.segments.count,) for i in range(len(SegmentMeans._fields) + 2)}
        fields = replace(self.variable, axis=0).finish(segments.read_members, sums, shapes)
        arrays = [np.moveaxis(self.weights, self.variable.axis, 0), *fields.values()]
        axes = [axis + (axis < self.variable.axis) for axis in self._axes]
        return [
            Sums(sum_of_terms(segments.terms, arrays, axes, len(SegmentTerms._fields)), 1, None)
        ]

    def finish(
        self,
        function: Callable[..., Sequence[Floats]],
        sums: Sequence[Sums],
        fields: Sequence[str] | Mapping[str, tuple[int, ...]],
    ) -> dict[str, Array]:
        """Do `Variable.finish`, on the sums of the pool."""
        return replace(self.variable, axis=self.time_axis).finish(function, sums, fields)

    def sum(self, terms: Callable[..., Sequence[Floats]], count: int, *fields: Array) -> Array:
        """Add up the terms that a function finds from the weights and from fields like the data."""
        return sum_of_terms(terms, [self.weights, *fields], self._axes, count)

    def common_flags(self, flag: Array | int) -> Array:
        """Return those flags of the checks on the data that most of the members have."""
        if isinstance(flag, int):
            return flag
        votes = self.sum(_votes, len(_OF_DATA), np.expand_dims(flag, self.variable.axis))
        votes = votes[along(1 + self.time_axis, 0)]
        return sum(bit.value * (vote > 0) for bit, vote in zip(_OF_DATA, votes, strict=True))

    @property
    def time_axis(self) -> int:
        """Its place once the pooled axes are gone."""
        return self.variable.axis - sum(axis < self.variable.axis for axis in self._axes)

    @property
    def _axes(self) -> list[int]:
        return [self.variable.member.data.dims.index(dim) for dim in self.dims]


def _votes(weights: Floats, flag: Floats) -> list[Floats]:
    return [np.where(flag.astype(np.int16) & bit.value, weights, -weights) for bit in _OF_DATA]


def on_common_axis(variable: Variable, pool: Pool) -> Variable:
    """Members must share their segments, so their NaN rows are bridged and not closed up."""
    if not (variable.close and pool.dims_of(variable)):
        return variable
    return replace(variable, close=False, increments=replace(variable.increments, bridge=True))


# Tests and changes


@dataclass(frozen=True)
class SegmentsOf:
    """The segments that a test or a search reads: each series' own, or those of a pool's mean."""

    variable: Variable
    own: SegmentEstimator
    pool: Pool

    @property
    def pooled(self) -> tuple[Hashable, ...]:
        return self.pool.dims_of(self.variable)

    @property
    def estimator(self) -> SegmentEstimator:
        return PooledSegments.of(self.own) if self.pooled else self.own

    def finish(
        self,
        function: Callable[..., Sequence[Floats]],
        names: Sequence[str] | Mapping[str, tuple[int, ...]],
        assumptions: Assumptions,
    ) -> dict[str, Array]:
        """Return the fields that a function finds from the sums, with the flags of the checks."""
        sums, flag = summarise_and_check(self.variable, assumptions, self.own.means())
        if not (members := PooledSeries.of(self.variable, self.pool)):
            return with_flags(self.variable.finish(function, sums, names), flag)
        segments = PooledSegments.of(self.own)
        sums = members.sum_segments(segments, sums)
        fields = members.finish(function, sums, names)
        fields["pairs"], doubt = members.finish(segments.totals, sums, ["pairs", "doubt"]).values()
        if "H" in fields:  # the doubt cancels in a difference, but not in a level
            fields["stderr"] = np.hypot(fields["stderr"], np.expand_dims(doubt, members.time_axis))
        return with_flags(fields, members.common_flags(flag))


# H(t)


@dataclass(frozen=True, kw_only=True)
class MeanCurve(Outcome):
    """An outcome that keeps time, and has lost the pooled dimensions."""

    def labelled(self, variable: Variable) -> Result:
        like = variable.member.data
        sizes = {dim: size for dim, size in like.sizes.items() if dim not in self.pooled}
        coords = like.coords.to_dataset().drop_dims(self.pooled, errors="ignore").coords
        left = xr.DataArray(np.broadcast_to(0.0, tuple(sizes.values())), coords, tuple(sizes))
        return super().labelled(replace(variable, member=replace(variable.member, data=left)))


def as_member(variable: Variable, pool: Pool) -> Variable:
    """Prepare a variable whose curves are to be pooled."""
    member, part = variable.member, variable.member.part
    if not pool.dims_of(variable):
        return variable
    if part and part.calendar and part.layout.series_dim in pool.dims:
        # The mean of a long table's series has a row for each stamp, and not for each of its rows.
        stamps = part.calendar.stamps.rename(part.layout.time.name)  # type: ignore[union-attr]
        frame = part.layout.frame.iloc[: len(stamps)].set_axis(stamps)
        part = replace(part, layout=replace(part.layout, frame=frame), calendar=None, labels=None)
    return replace(variable, member=replace(member, part=part), max_hole=MAX_HOLE)


def mean_curve(
    pool: Pool, method: str, band: Band | None, clip: bool, variable: Variable, curves: Outcome
) -> Outcome:
    """Pool the members' curves, which are not clipped. Without a `band`, they are H alone."""
    if not (members := PooledSeries.of(variable, pool)):
        return curves
    rows = variable.values[along(variable.axis, slice(None, None, variable.step))]
    (samples,) = members.sum(_samples, 1, rows)
    if band is None:
        sums = members.sum(ensemble.curve_terms, 2, curves.fields["H"])
        fields = {"H": elementwise(partial(ensemble.mean_curve, clip), [samples, *sums], 1)[0]}
    else:
        sums = members.sum(ensemble.curve_terms, len(CurveTerms._fields), *curves.fields.values())
        whole = _whole_series(replace(members, variable=on_common_axis(variable, pool)), method)
        finish, names = partial(ensemble.full_mean_curve, band, clip), Report._fields
        results = elementwise(finish, [samples, *whole, *sums], len(names))
        fields = dict(zip(names, results, strict=True))
    return MeanCurve(
        fields=fields,
        settings={**curves.settings, "pool": pool.attr(variable)},
        assumptions=curves.assumptions,
        over_time=True,
        pooled=members.dims,
    )


def _samples(weights: Floats, values: Floats) -> list[Floats]:
    return [(weights > 0) * np.isfinite(values) * 1.0]


def _whole_series(members: PooledSeries, method: str) -> list[Array]:
    """Return the fields of Ensemble, with an axis of length 1 for time."""
    if not (own := _segments_like(members.variable, method)):
        ones = np.ones((1,) * (members.weights.ndim - len(members.dims)))
        return list(Ensemble(correlation=ones, weight=0 * ones, chance_of_change=0 * ones))
    segments = PooledSegments.of(own)
    sums = members.sum_segments(segments, members.variable.summarise(segments.means()))
    fields = members.finish(segments.for_curve, sums, dict.fromkeys(Ensemble._fields, (1,)))
    if METHODS[method].allows_for != Distortion.ANY:
        fields["chance_of_change"] = 0 * fields["chance_of_change"]
    return list(fields.values())


def _segments_like(variable: Variable, method: str) -> SegmentEstimator | None:
    """Return segments that read much the same lags as a method's windows, if there are several."""
    increments, k, own = variable.increments, variable.increments.scale, METHODS[method]
    own = own if own.segments else METHODS["auto" if own.allows_for else "block"]
    assert own.segments is not None
    N = variable.n - increments.pair_reach
    if own.segments.few_segments or variable.uneven:
        longest = AutoSegments.default_length(N, k)
        length = min(whole_runs(max(N / _SEGMENTS, _MIN_SEGMENT * k), k), longest)
    else:
        length = own.segments.default_length(N, k)
    segments = segments_of_pairs(increments, variable.n, length)
    if segments.count < 2:
        return None
    return own.in_segments(increments)(increments=increments, segments=segments)
