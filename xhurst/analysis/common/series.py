"""One variable of a call: carry its data to the core and back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from xhurst.chunks import plan
from xhurst.chunks.halo import HaloMap, Pieces
from xhurst.chunks.plan import Array, along
from xhurst.chunks.reduction import Finish, reduce
from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments
from xhurst.engine.tiles import Block
from xhurst.estimators.flags import Flag
from xhurst.estimators.increments import Increments
from xhurst.labels.containers import Member, Result
from xhurst.labels.results import Labeller
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.values import read_values

Core = Callable[[Block], Floats]
FLAGS = {str(flag.name).lower(): flag.value for flag in Flag}


class Summariser(Protocol):
    """Anything that reduces the segments of a block to `width` numbers each."""

    @property
    def segments(self) -> Segments: ...
    @property
    def halo(self) -> tuple[int, int]: ...
    @property
    def width(self) -> int: ...
    def summarise(self, block: Block) -> Floats: ...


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
        increments = Increments(kind, scale, time.breaks, float(np.finfo(dtype).eps))
        labeller = Labeller(member.data, dtype, unit, FLAGS, settings)
        return cls(member, values.data, time, increments, labeller)

    @property
    def axis(self) -> int:
        return self.member.data.dims.index(self.member.dim)

    @property
    def n(self) -> int:
        return self.time.size

    def map(
        self,
        core: Core,
        *,
        halo: tuple[int, int],
        fields: int,
        length: Callable[[int, int], int],
        dtype: type = np.float64,
        final: bool = False,
    ) -> Array:
        """Run a core function over the data in the order of time, block by block."""
        values = plan.fit(self.values, self.axis, max(halo))
        if self.time.order is not None:
            values = values[along(self.axis, self.time.order)]
        mapped = HaloMap(partial(_on_block, core), halo, fields, length, dtype, final)
        return mapped(values, self.axis)

    def summarise(self, job: Summariser) -> Array:
        """Return fields per segment, with segments in place of time."""
        return self.map(
            job.summarise,
            halo=job.halo,
            fields=job.width,
            length=lambda start, stop: len(job.segments.owned(start, stop)),
        )

    def reduce(self, sums: Array, finish: Finish, names: Sequence[str]) -> dict[str, Array]:
        """Return the named fields that `finish` finds from each series' segments."""
        out = reduce(sums, self.axis + 1, finish, len(names))
        return {name: out[i, ...] for i, name in enumerate(names)}

    def selection(self, step: int) -> tuple[int, int]:
        """Return the first position and the step that cover every `step`-th row of the input."""
        if isinstance(self.time.order, np.ndarray):
            return 0, 1
        return 0 if self.time.order is None else (self.n - 1) % step, step

    def over_time(self, fields: Mapping[str, Array], step: int = 1, **settings: Any) -> Result:
        """Label fields that hold the positions of `selection`."""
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
        **settings: Any,
    ) -> Result:
        dims = tuple(d for d in self.member.data.dims if d != self.member.dim)
        return self.label(**settings)(fields, dims, self.timeless_coords(), notes)

    def timeless_coords(self) -> Any:
        return (
            self.member.data.coords.to_dataset()
            .drop_dims([self.member.dim], errors="ignore")
            .coords
        )

    def label(self, **settings: Any) -> Labeller:
        return replace(self.labeller, settings={**self.labeller.settings, **settings})


def _on_block(core: Core, pieces: Pieces, axis: int, start: int, stop: int, threads: int) -> Floats:
    return core(Block(pieces, axis, start, stop, threads))
