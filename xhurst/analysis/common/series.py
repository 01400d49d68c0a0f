"""One variable of a call: carry its data to the core and back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst.analysis.common.blocks import AtRows, BySegment, PerSample
from xhurst.chunks import plan
from xhurst.chunks.halo import Fields, Output, map_with_halo
from xhurst.chunks.plan import Array, along
from xhurst.chunks.reduction import Gathered
from xhurst.engine.arrays import Floats
from xhurst.engine.summaries import Summariser, Sums
from xhurst.estimators.flags import Flag
from xhurst.estimators.increments import Increments
from xhurst.labels.containers import Member
from xhurst.labels.results import Labeller
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.bridge import BridgedAxis, Filling
from xhurst.labels.values import read_values

Finish = Callable[[Sums], Sequence[Floats]]
FLAGS = {str(flag.name).lower(): flag.value for flag in Flag}
_SPAN = 4  # chunks that the longest lags may reach over, since they grow with the series


@dataclass(frozen=True, kw_only=True)
class Series:
    """One variable, as floats in the input's order, with its checked time axis."""

    member: Member
    values: Array
    axis: int
    time: TimeAxis
    increments: Increments
    labeller: Labeller
    given_scale: Any  # a count or a duration
    chosen: bool = False  # by scale="auto"
    close: bool = False  # whether NaN rows are yet to be closed up
    step: int = 1  # between the rows of the input that get a result
    beside: Array | None = None  # what an analysis needs at each sample, such as a given curve
    valid_range: tuple[float, float] | None = None

    @classmethod
    def read(cls, member: Member, time: TimeAxis, kind: str, scale: int, gaps: str) -> "Series":
        values = read_values(member.data)
        dtype = values.data.dtype.type
        unit = member.data.attrs.get("units") if values.unit is None else values.unit
        unit = "1" if kind == "price" else unit
        settings = {"dim": str(member.dim), "kind": kind, "scale": scale, "gaps": gaps}
        increments = Increments(
            kind=kind,
            scale=scale,
            breaks=time.breaks,
            eps=float(np.finfo(dtype).eps),
            bridge=gaps == "bridge",
        )
        labeller = Labeller(member.data, dtype, unit, FLAGS, settings)
        return cls(
            member=member,
            values=values.data,
            axis=member.data.dims.index(member.dim),
            time=time,
            increments=increments,
            labeller=labeller,
            given_scale=scale,
            close=gaps == "close",
            valid_range=values.valid_range,
        )

    def at_scale(self, scale: int) -> "Series":
        increments = replace(self.increments, scale=scale)
        labeller = replace(self.labeller, settings={**self.labeller.settings, "scale": scale})
        return replace(self, increments=increments, labeller=labeller, given_scale=scale)

    def bare(self, values: Array, beside: Array | None, time: TimeAxis) -> "Series":
        """Return other values of shape (series, time) with these settings, and none of the data."""
        nothing = Member(xr.DataArray(), self.member.dim)
        return replace(
            self,
            member=nothing,
            values=values,
            axis=1,
            time=time,
            labeller=replace(self.labeller, like=nothing.data),
            close=False,
            step=1,
            beside=beside,
        )

    @property
    def n(self) -> int:
        return self.time.size

    @property
    def filling(self) -> Filling | None:
        return self.time.filling if isinstance(self.time, BridgedAxis) else None

    def position_of(self, row: int) -> int:
        """Return the position of a row of the input."""
        rows = np.arange(self.values.shape[self.axis])
        rank = int(np.argmax(rows[np.s_[:] if self.time.order is None else self.time.order] == row))
        return int(self.filling.position(rank)) if self.filling else rank

    def in_order(self, values: Array | None = None, halo: int = 0, span: int = 1) -> Array:
        """Return the values, or others like them, in the order of time."""
        values, order = self.values if values is None else values, self.time.order
        if values.shape[self.axis] == 1:
            return values
        values = plan.fit(values, self.axis, halo, span)
        return values if order is None else values[along(self.axis, order)]

    def as_input(self, field: Array, thinned: bool) -> Array:
        """Return a field in the order of time at every `step`-th row of the input, in its order."""
        order, step = self.time.order, 1 if thinned else self.step
        if isinstance(order, np.ndarray):
            field = field[along(self.axis, np.argsort(order)[::step])]
        elif order is not None or step > 1:
            field = field[along(self.axis, slice(None, None, step if order is None else -step))]
        if self.step > 1 or isinstance(order, np.ndarray):
            field = plan.even(field, self.axis, self.values, self.step)
        return field

    @property
    def _thins_early(self) -> bool:
        return not isinstance(self.time.order, np.ndarray)

    def map(
        self,
        run: PerSample,
        *,
        halo: tuple[int, int],
        fields: int,
        dtype: type | Sequence[type] = np.float64,
    ) -> Fields:
        """Return fields in the order of time, at rows that cover every `step`-th of the input.

        `run` returns them stacked or as a sequence, and `dtype` is that of all or of each.
        """
        origin, step = 0, self.step if self._thins_early else 1
        if self.time.order is not None:
            origin = (self.values.shape[self.axis] - 1) % step
        at = AtRows(run=run, filling=self.filling, origin=origin, step=step)
        dtypes = dtype if isinstance(dtype, Sequence) else [dtype] * fields
        outputs = [Output(at.length, own) for own in dtypes]
        values = self.in_order(halo=max(halo))
        return map_with_halo(at, values, self.axis, halo=halo, outputs=outputs)

    def over_time(self, names: Sequence[str], fields: Fields) -> dict[str, Array]:
        """Name the fields from `map`, and put them in the order of the input."""
        return {name: self.as_input(fields[i], self._thins_early) for i, name in enumerate(names)}

    def summarise(self, *jobs: Summariser) -> list[Gathered]:
        """Return each job's sums from one pass, with segments in place of time."""
        before, after = (max(sides) for sides in zip(*(job.halo for job in jobs), strict=True))
        by = BySegment(jobs=jobs, filling=self.filling)
        halo, outputs = (before, after), list(by.outputs())
        values = self.in_order(halo=max(halo), span=_SPAN)
        results = iter(map_with_halo(by, values, self.axis, halo=halo, outputs=outputs, span=_SPAN))
        return [
            Gathered(next(results), next(results) if job.totals else None, self.axis + 1)
            for job in jobs
        ]

    def reduce(self, sums: Gathered, finish: Finish, names: Sequence[str]) -> dict[str, Array]:
        """Return the named fields that `finish` finds from each series' sums."""
        out = sums.reduce(partial(_finish, finish), len(names))
        return {name: out[i, ...] for i, name in enumerate(names)}


def _finish(finish: Finish, segments: Floats, totals: Floats) -> Sequence[Floats]:
    return finish(Sums(segments, totals))
