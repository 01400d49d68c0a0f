"""Cut series into windows of each scale, and sum powers of a measure of each window."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline
from xhurst.engine.segments import Segments
from xhurst.engine.simd import Vector, load
from xhurst.engine.summaries import Summariser, sum_runs
from xhurst.engine.tiles import Block, Tile, with_lanes
from xhurst.estimators.fluctuation.cutting import Cutter
from xhurst.estimators.fluctuation.moments import Moments
from xhurst.estimators.increments import Increments

_EPS = float(np.finfo(np.float64).eps)
_RUN = 4096  # rows, at least, for each set of sums within a block


class Samples(NamedTuple):
    """Noise or a path. In each group, windows follow each other from the row `top` on."""

    x: Floats
    top: int
    noise: bool
    eps: float  # the rounding error of a sample, relative to its size
    floor: float  # and its absolute one


@inline
def step_at(samples: Samples, g: int, t: int) -> Vector:
    value = load(samples.x, (g, t))
    return value if samples.noise else value - load(samples.x, (g, t - 1))


@inline
def rounding(samples: Samples, g: int, first: int, last: int) -> Vector:
    """Return the size under which a window's variation is only the rounding of its samples."""
    a, b = load(samples.x, (g, first)), load(samples.x, (g, last))
    # A stretch filled by a straight line bends by less than this share of a step.
    bend = 0.0 if samples.noise else 1e-9 / (last - first)
    return 0.5 * samples.eps * (abs(a) + abs(b)) + bend * abs(b - a) + samples.floor


@dataclass(frozen=True, kw_only=True)
class OverWindows(Summariser):
    """A block's totals are the `Moments` of the windows that end in it.

    They are logarithms, so those of several blocks are to be merged, and not added.
    """

    increments: Increments
    n: int
    scales: tuple[int, ...]

    @property
    @abstractmethod
    def powers(self) -> tuple[float, ...]:
        """The powers of the measure that are summed."""

    @abstractmethod
    def span(self, scale: int) -> int:
        """Return the number of samples in a window."""

    @abstractmethod
    def origins(self, scale: int) -> Sequence[int]:
        """Return the first position of each row of windows."""

    @abstractmethod
    def measure(self, samples: Samples, scale: int, out: Floats) -> None:
        """Give each window's measure: 0 if it is flat, and NaN if it holds a missing value."""

    @property
    def noise(self) -> bool:
        return self.increments.kind == "noise"

    @property
    def segments(self) -> Segments:
        return Segments(0, self.n, self.n)

    @property
    def width(self) -> int:
        return 0

    @property
    def halo(self) -> tuple[int, int]:
        return min(self.span(max(self.scales)), self.n) - 1, 0

    @property
    def totals(self) -> int:
        return len(self.scales) * Moments.width(self.powers)

    def summarise(self, block: Block) -> Floats:
        shape = list(block.pieces[0][1].shape)
        shape[block.axis] = len(self.segments.owned(block.start, block.stop))
        return np.empty((0, *shape))

    def total(self, block: Block) -> Floats:
        before, _ = self.halo
        runs = sum_runs(
            block, self._work, fields=self.totals, before=before, least=max(_RUN, before)
        )
        parts = np.moveaxis(runs, block.axis + 1, -1)
        return self.merged(parts).stacked().reshape(parts.shape[:-1])

    def merged(self, parts: Floats) -> Moments:
        """Merge totals along their last axis. The scales become the first axis of each field."""
        shape = Moments.width(self.powers), len(self.scales), *parts.shape[1:]
        return Moments.unstacked(parts.reshape(shape)).merged(self.powers)

    def _work(self, tile: Tile, run: int) -> list[Floats]:
        if self.increments.kind == "price":
            np.log(tile.x, out=tile.x)
        cutter = Cutter(tile)
        found = [Moments.of(self._measures(cutter, s), self.powers).stacked() for s in self.scales]
        fields = np.stack(found, axis=1).reshape(self.totals, *tile.starts.shape)
        # The first run of each stretch takes the sums of all of it.
        out = np.full((*fields.shape[:2], -(-tile.rows // run), fields.shape[2]), np.nan)
        out[:, :, 0] = fields
        return list(out)

    def _measures(self, cutter: Cutter, scale: int) -> Floats:
        """Return the measures of the windows that end in the wanted rows: (group, lane, window)."""
        tile, rows = cutter.tile, [self._row(cutter, scale, at) for at in self.origins(scale)]
        out = tile.scratch("measures", (*tile.starts.shape, sum(row.shape[-1] for row in rows)))
        return np.concatenate(rows, axis=-1, out=out)

    def _row(self, cutter: Cutter, scale: int, origin: int) -> Floats:
        span, price, eps = self.span(scale), self.increments.kind == "price", self.increments.eps
        cut = cutter.cut(scale, span, origin)
        # The rounding of a price is relative, so in its logarithm it is absolute.
        samples = Samples(cut.x, cut.top, self.noise, _EPS if price else eps, eps if price else 0.0)
        out = cutter.tile.like(f"windows {origin > 0}", rows=cut.windows)
        self.measure(samples, scale, out)
        out = with_lanes(out).swapaxes(1, 2)
        if (breaks := self.increments.breaks).size:
            starts = np.add.outer(cut.start, scale * np.arange(cut.windows))
            # In noise, the first value after a gap is the step across it.
            before = np.searchsorted(breaks, starts, "left" if self.noise else "right")
            np.copyto(out, np.nan, where=before < np.searchsorted(breaks, starts + span))
        return out
