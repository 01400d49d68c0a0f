"""What every local estimator of H(t) shares: its window, where it has a result, and its report."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.sweeps import Sweep, sweep_fields
from xhurst.engine.tiles import Block, Tile
from xhurst.engine.windows import Window
from xhurst.estimators.fused.full import Job
from xhurst.estimators.fused.reading import Reading
from xhurst.estimators.increments import Allows, Increments
from xhurst.estimators.pairs import Pairs
from xhurst.estimators.report import ESTIMATE, Report, complete, quantile
from xhurst.estimators.short_windows import ShortEstimates
from xhurst.estimators.support import Support, mask, mask_and_flag


def default_bandwidth(n: int, k: int = 1) -> int:
    """Return B = k^(1/3) n^(2/3), which balances bias and noise for a Lipschitz H."""
    return max(16 * k, round(float(k ** (1 / 3) * n ** (2 / 3))))


def kept(start: int, stop: int, origin: int, step: int) -> range:
    """Return those of origin, origin + step, … that lie from start to stop."""
    return range(start + (origin - start) % step, stop, step)


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Unclipped H, and the rest as functions, which are called only for a full result."""

    H: Floats
    pairs: Pairs
    support: Support
    variance: Callable[[], Floats]
    phi1: Callable[[], Floats]  # the mean χ²
    flag: Callable[[], Floats | None] = lambda: None  # the method's own


class Predictor(NamedTuple):
    """For cross-validation: the weight of each sample, and H from a fit with those weights."""

    weight: Floats
    H: Callable[[Fit], Floats]


@dataclass(frozen=True, kw_only=True)
class Local(ABC):
    """A local estimator with its settings resolved."""

    increments: Increments
    size: int  # of the window, in samples
    side: str
    kernel: str
    degree: int
    min_periods: int
    n: int | None = None  # the length of the series, where it has one
    clip: bool = True
    level: float | None = None  # None where only H is wanted

    allows: ClassVar[Allows] = Allows.NOTHING
    logs: ClassVar[bool] = False  # of single pairs
    fewest_scales: ClassVar[int] = 0  # the shortest window, as a multiple of the scale

    @abstractmethod
    def estimate(self, tile: Tile) -> Estimate:
        """Apply the method's formula at the tile's wanted rows."""

    @abstractmethod
    def predictor(self, tile: Tile, pairs: Pairs, targets: ShortEstimates) -> Predictor:
        """Say how the method would predict short estimates from the samples around them."""

    def held_out(self, reach: int) -> Window:
        """Return the window for `predictor`, without the samples of a target of that reach."""
        return replace(self.window, hole=reach + self.increments.first + 1)

    @cached_property
    def window(self) -> Window:
        return Window.of(self.size, self.side, self.kernel, self.degree, self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return self.increments.first - self.window.first, self.window.last

    @property
    def period(self) -> int:
        """The length of the blocks of the method's window sums."""
        return self.window.period

    @property
    def alignment(self) -> int:
        """A tile's wanted rows must begin at a multiple of this."""
        return 1

    def lookback(self, start: int, stop: int) -> int:
        """Return how many earlier samples a tile with a memory needs, for these positions."""
        return self.increments.first + 1

    @property
    def light(self) -> bool:
        """Whether the method works without arrays of the tile's size."""
        return False

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    def run(
        self, block: Block, origin: int = 0, step: int = 1, dtypes: Sequence[type] | None = None
    ) -> list[Floats]:
        """Return the fields at those of the positions origin, origin + step, … in the block."""
        positions = kept(block.start, block.stop, origin, step)
        # Where all lanes keep the same rows, the others need no work.
        period = common if (common := math.lcm(self.period, step)) <= 1024 else self.period
        job = Sweep(
            work=self.work,
            fields=len(self.fields),
            halo=self.halo,
            start=block.start - block.start % self.alignment,
            stop=block.stop,
            origin=positions.start,
            length=len(positions),
            period=period,
            step=step,
            light=self.light,
        )
        return sweep_fields(block, job, dtypes or [np.float64] * job.fields)

    def support(self, tile: Tile, weight: Floats) -> Support:
        return self._support(tile, self.window.count(tile, weight, "count"))

    def _support(self, tile: Tile, pairs: Floats) -> Support:
        return Support(tile.x, pairs, float(self.min_periods), self.allows > Allows.NOTHING)

    def fit(self, tile: Tile, weight: Floats, support: Support) -> Fit:
        return Fit(tile, self.window, weight, support.needed, mass=support.pairs)

    def work(self, tile: Tile) -> Sequence[Floats]:
        """Return the fields at the tile's kept rows."""
        estimate = self.estimate(tile)
        H, support = estimate.H, estimate.support
        if not self.level:
            mask(H, support, self.clip, tile.kept)
            return [H]
        lower, upper, flag = tile.like("report", 3)
        out = Report(H, estimate.variance(), lower, upper, estimate.phi1(), support.pairs, flag)
        flats = self.window.count(tile, estimate.pairs.flat.astype(float), lower)
        mask_and_flag(H, support, flats, tile.kept, flag)
        if (own := estimate.flag()) is not None:
            flag += own
        complete(out, self._quantile, None, self.clip, tile.kept)
        return out

    @cached_property
    def _quantile(self) -> float:
        return float(quantile(self.level or 0))

    @cached_property
    def fuses(self) -> bool:
        """Whether the passes of `fused` can find the window's plain means."""
        return self.degree == 0 and len(self.window.pieces) == 1

    def reading(self, tile: Tile) -> Reading:
        return Reading(self.increments.source(tile), self.increments.first)

    def full_job(self, tile: Tile, reading: Reading, out: Report, flats: Floats) -> Job:
        support = self._support(tile, out.pairs)
        return Job(reading, support, flats, out, self._quantile, self.clip, tile.kept)
