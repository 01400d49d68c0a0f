"""One variable of a call: carry its data to the core and back."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from xhurst.analysis.common.blocks import AtRows, BySegment, PerSample
from xhurst.chunks import plan
from xhurst.chunks.halo import HaloMap
from xhurst.chunks.plan import Array, along
from xhurst.chunks.reduction import Gathered
from xhurst.engine.arrays import Floats
from xhurst.engine.summaries import Summariser, Sums
from xhurst.estimators.flags import Flag
from xhurst.estimators.increments import Increments
from xhurst.labels.containers import Member, Result
from xhurst.labels.results import Labeller
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.bridge import BridgedAxis, Filling
from xhurst.labels.values import read_values

Finish = Callable[[Sums], Sequence[Floats]]
FLAGS = {str(flag.name).lower(): flag.value for flag in Flag}


@dataclass(frozen=True)
class Series:
    """One variable, as floats in the input's order, with its checked time axis."""

    member: Member
    values: Array
    time: TimeAxis
    increments: Increments
    labeller: Labeller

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
        return cls(member, values.data, time, increments, labeller)

    def at_scale(self, scale: int) -> "Series":
        increments = replace(self.increments, scale=scale)
        return replace(self, increments=increments, labeller=self.label(scale=scale))

    @property
    def axis(self) -> int:
        return self.member.data.dims.index(self.member.dim)

    @property
    def n(self) -> int:
        return self.time.size

    @property
    def filling(self) -> Filling | None:
        return self.time.filling if isinstance(self.time, BridgedAxis) else None

    def _sorted(self, halo: tuple[int, int]) -> Array:
        values, order = plan.fit(self.values, self.axis, max(halo)), self.time.order
        return values if order is None else values[along(self.axis, order)]

    def map(
        self,
        run: PerSample,
        *,
        halo: tuple[int, int],
        fields: int,
        step: int = 1,
        dtype: type = np.float64,
        final: bool = False,
    ) -> Array:
        """Return fields in the order of time, at rows that cover every `step`-th of the input."""
        origin, order = 0, self.time.order
        if isinstance(order, np.ndarray):
            step = 1
        elif order is not None:
            origin = (self.values.shape[self.axis] - 1) % step
        at = AtRows(run=run, filling=self.filling, origin=origin, step=step)
        return HaloMap(at, halo, fields, at.length, dtype, final)(self._sorted(halo), self.axis)

    def summarise(self, job: Summariser) -> Gathered:
        """Return a job's sums, with segments in place of time."""
        by, values = BySegment(job=job, filling=self.filling), self._sorted(job.halo)
        mapped = HaloMap(by, job.halo, job.width, by.length)
        if job.totals:
            return Gathered(*mapped.with_totals(values, self.axis, job.totals), self.axis + 1)
        return Gathered(mapped(values, self.axis), None, self.axis + 1)

    def reduce(self, sums: Gathered, finish: Finish, names: Sequence[str]) -> dict[str, Array]:
        """Return the named fields that `finish` finds from each series' sums."""
        out = sums.reduce(partial(_finish, finish), len(names))
        return {name: out[i, ...] for i, name in enumerate(names)}

    def over_time(self, fields: Mapping[str, Array], step: int = 1, **settings: Any) -> Result:
        """Label the fields from `map`."""
        order, like = self.time.order, self.member.data
        if order is not None:
            back = order if isinstance(order, slice) else np.argsort(order)[::step]
            fields = {name: field[along(self.axis, back)] for name, field in fields.items()}
        if step > 1 or isinstance(order, np.ndarray):
            fields = {
                name: plan.even(field, self.axis, self.values, step)
                for name, field in fields.items()
            }
        coords = like.coords
        if step > 1:
            coords = like.isel({self.member.dim: slice(None, None, step)}).coords
            settings["step"] = step
        return self.label(**settings)(fields, like.dims, coords)

    def per_series(
        self,
        fields: Mapping[str, Array],
        notes: Mapping[str, Mapping[str, str]] | None = None,
        pooled: Sequence[Hashable] = (),
        **settings: Any,
    ) -> Result:
        dims = tuple(d for d in self.member.data.dims if d not in (self.member.dim, *pooled))
        return self.label(**settings)(fields, dims, self.timeless_coords(*pooled), notes)

    def timeless_coords(self, *without: Hashable) -> Any:
        return (
            self.member.data.coords.to_dataset()
            .drop_dims([self.member.dim, *without], errors="ignore")
            .coords
        )

    def label(self, **settings: Any) -> Labeller:
        return replace(self.labeller, settings={**self.labeller.settings, **settings})


def _finish(finish: Finish, segments: Floats, totals: Floats) -> Sequence[Floats]:
    return finish(Sums(segments, totals))
