"""One variable of a call, and the two ways to run an estimator on it, in memory or on Dask.

The input has rows, and estimators count positions. The two differ where `gaps="bridge"` gives
absent rows a position too.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst import kernels
from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.chunks import passes, plan
from xhurst.chunks.maps import BlockWithHalo, ChunkOutput, FieldArrays, map_with_halo
from xhurst.chunks.plan import Array, along
from xhurst.chunks.reduction import Sums, finish_series
from xhurst.engine.blocks import Chunk
from xhurst.engine.cells import Reduction
from xhurst.estimators.increments import Increments, Outline
from xhurst.estimators.local import FirstPass
from xhurst.labels.containers import Member
from xhurst.labels.results import Labeller
from xhurst.labels.time.axis import InsertedSamples, TimeAxis, inserted_samples
from xhurst.labels.time.uneven import UnevenAxis
from xhurst.labels.values import read_values

_FLAG_MEANINGS = {str(flag.name).lower(): flag.value for flag in Flag}
_MAX_HALO_CHUNKS = 4  # the longest lags grow with the series, so they may reach over a few chunks


@dataclass(frozen=True, kw_only=True)
class Variable:
    """Some series, as floats in the input's order, with their checked time axis."""

    member: Member
    values: Array
    axis: int
    time: TimeAxis
    increments: Increments
    labeller: Labeller
    large: bool  # whether the whole call has enough data to compile kernels for
    given_scale: Any  # a count or a duration
    auto_scale: bool = False  # whether the scale was chosen by "auto"
    close: bool = False  # whether NaN rows are yet to be closed up
    step: int = 1  # between the rows of the input that get a result
    max_hole: int = 0  # a missing sample gets a result too, if it lies so near to valid ones
    # What is closed up with the samples: the H that a test of fit expects, or their groups.
    per_sample: Array | None = None
    split: int | None = None  # the first position after a suspected change
    valid_range: tuple[float, float] | None = None

    @classmethod
    def read(
        cls, member: Member, time: TimeAxis, kind: str, scale: int, gaps: str, large: bool
    ) -> "Variable":
        values = read_values(member.data)
        dtype = values.data.dtype.type
        unit = member.data.attrs.get("units") if values.unit is None else values.unit
        unit = "1" if kind == "price" else unit
        settings = {"dim": str(member.dim), "kind": kind, "scale": scale, "gaps": gaps}
        eps = float(np.finfo(dtype).eps)
        outline = Outline.of(time.times) if isinstance(time, UnevenAxis) else None
        return cls(
            member=member,
            values=values.data,
            axis=member.data.dims.index(member.dim),
            time=time,
            increments=Increments(
                kind=kind,
                scale=scale,
                breaks=time.breaks,
                eps=eps,
                bridge=gaps == "bridge",
                outline=outline,
            ),
            labeller=Labeller(member.data, dtype, unit, _FLAG_MEANINGS, settings),
            large=large,
            given_scale=scale,
            close=gaps == "close",
            valid_range=values.valid_range,
        )

    @property
    def n(self) -> int:
        """The number of positions."""
        return self.time.size

    @property
    def extent(self) -> int:
        """The length in the steps that windows and lags are counted in."""
        return self.increments.extent(self.n)

    @property
    def uneven(self) -> UnevenAxis | None:
        return self.time if isinstance(self.time, UnevenAxis) else None

    @property
    def _times(self) -> Floats | None:
        return self.uneven.times if self.uneven else None

    def at_scale(self, scale: int) -> "Variable":
        increments = replace(self.increments, scale=scale)
        labeller = replace(self.labeller, settings={**self.labeller.settings, "scale": scale})
        return replace(self, increments=increments, labeller=labeller, given_scale=scale)

    def unlabelled(self, values: Array, per_sample: Array | None, time: TimeAxis) -> "Variable":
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
            per_sample=per_sample,
        )

    def map(
        self,
        run: Callable[[Chunk, range], FieldArrays],
        halo: tuple[int, int],
        dtypes: Sequence[type],
        first_pass: FirstPass | None = None,
    ) -> FieldArrays:
        """Return what `run` gives at the wanted positions of each chunk, in the order of time."""
        step = self.step if self._thins_first else 1
        origin = 0 if self.time.order is None else (self.values.shape[self.axis] - 1) % step
        rows = partial(_kept_rows, origin, step)
        task = partial(kernels.call, self.large, _map_chunk, run, inserted_samples(self.time), rows)
        outputs = [ChunkOutput(lambda a, b: len(rows(a, b)), dtype) for dtype in dtypes]
        parameters, values = None, self.values
        if first_pass:
            learn = partial(self._learn, first_pass)
            parameters, values = passes.first_pass(learn, values, self.axis, first_pass)
        values = self.in_time_order(values, halo=max(halo))
        return map_with_halo(
            task,
            values,
            self.axis,
            halo=halo,
            outputs=outputs,
            parameters=parameters,
            times=self._times,
        )

    def _learn(self, first_pass: FirstPass, values: Array) -> Array:
        sums = replace(self, values=values).summarise(first_pass.sums)
        return self.finish(first_pass.finish, sums, {"all": (first_pass.size,)})["all"]

    def over_time(self, names: Sequence[str], fields: FieldArrays) -> dict[str, Array]:
        """Name the fields from `map`, and put them in the order of the input."""
        thinned = self._thins_first
        return {name: self.in_input_order(fields[i], thinned) for i, name in enumerate(names)}

    def summarise(self, *reductions: Reduction) -> list[Sums]:
        """Return the sums of each reduction, from one pass over the data."""
        before, after = (max(sides) for sides in zip(*(r.halo for r in reductions), strict=True))
        inserted, span = inserted_samples(self.time), _MAX_HALO_CHUNKS
        task = partial(kernels.call, self.large, _reduce_chunk, reductions, inserted)
        outputs = [ChunkOutput(partial(_length, r, inserted), width=r.fields) for r in reductions]
        values = self.in_time_order(halo=max(before, after), span=span)
        arrays = map_with_halo(
            task,
            values,
            self.axis,
            halo=(before, after),
            outputs=outputs,
            span=span,
            times=self._times,
        )
        return [
            Sums(array, self.axis + 1, r.merge) for array, r in zip(arrays, reductions, strict=True)
        ]

    def finish(
        self,
        function: Callable[..., Sequence[Floats]],
        sums: Sequence[Sums],
        fields: Sequence[str] | Mapping[str, tuple[int, ...]],
    ) -> dict[str, Array]:
        """Return the fields that a function finds from each series' sums.

        A field with a shape has those axes before the series, and in the result in place of time.
        """
        shapes = fields if isinstance(fields, Mapping) else dict.fromkeys(fields, ())
        sizes = [math.prod(shape) for shape in shapes.values()]
        rows = finish_series(partial(kernels.call, self.large, function), sums, sum(sizes))
        out, start = {}, 0
        for (name, shape), size in zip(shapes.items(), sizes, strict=True):
            if shape:
                own = rows[start : start + size].reshape(shape + rows.shape[1:])
                places = range(self.axis, self.axis + len(shape))
                out[name] = np.moveaxis(own, range(len(shape)), places)
            else:
                out[name] = rows[start, ...]
            start += size
        return out

    def in_time_order(self, values: Array | None = None, halo: int = 0, span: int = 1) -> Array:
        """Return the values, or others like them, in the order of time."""
        values, order = self.values if values is None else values, self.time.order
        if order is None or values.shape[self.axis] == 1:
            return values
        # Merged before they are turned, the chunks are regular once they are turned back.
        return plan.rechunk_for_halo(values, self.axis, halo, span)[along(self.axis, order)]

    def in_input_order(self, field: Array, thinned: bool) -> Array:
        """Undo `in_time_order`, and keep every `step`-th row unless the field is `thinned`."""
        order, step = self.time.order, 1 if thinned else self.step
        if isinstance(order, np.ndarray):
            field = field[along(self.axis, np.argsort(order)[::step])]
        elif order is not None or step > 1:
            field = field[along(self.axis, slice(None, None, step if order is None else -step))]
        if self.step > 1 or isinstance(order, np.ndarray):
            field = plan.rechunk_like(field, self.axis, self.values, self.step)
        return field

    @property
    def _thins_first(self) -> bool:
        """Every `step`-th row of shuffled input is not evenly spaced in time."""
        return not isinstance(self.time.order, np.ndarray)


def _kept_rows(origin: int, step: int, start: int, stop: int) -> range:
    return range(start + (origin - start) % step, stop, step)


def _map_chunk(
    run: Callable[[Chunk, range], FieldArrays],
    inserted: InsertedSamples | None,
    kept_rows: Callable[[int, int], range],
    block: BlockWithHalo,
) -> FieldArrays:
    chunk, rows = Chunk(**block._asdict()), kept_rows(block.start, block.stop)
    if not inserted:
        return run(chunk, rows)
    chunk = _at_positions(chunk, inserted)
    places = inserted.position(np.arange(rows.start, rows.stop, rows.step)) - chunk.start
    return [field.take(places, chunk.axis) for field in run(chunk, range(chunk.start, chunk.stop))]


def _reduce_chunk(
    reductions: Sequence[Reduction], inserted: InsertedSamples | None, block: BlockWithHalo
) -> FieldArrays:
    chunk = Chunk(**block._asdict())
    chunk = _at_positions(chunk, inserted) if inserted else chunk
    return [reduction.run(chunk) for reduction in reductions]


def _at_positions(chunk: Chunk, inserted: InsertedSamples) -> Chunk:
    """Spread the rows of a chunk over their positions, with NaN at the absent ones."""
    pieces = [inserted.spread(first, values, chunk.axis) for first, values in chunk.pieces]
    start, stop = int(inserted.position(chunk.start)), int(inserted.position(chunk.stop))
    return replace(chunk, pieces=pieces, start=start, stop=stop)


def _length(reduction: Reduction, inserted: InsertedSamples | None, start: int, stop: int) -> int:
    if inserted:
        start, stop = int(inserted.position(start)), int(inserted.position(stop))
    return reduction.length(start, stop)
