"""What every local estimator of H(t) shares: its window, where it has a result, and its report."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.fit import Fit
from xhurst.engine.tiles import Block, Sweep, Tile, sweep
from xhurst.engine.windows import Window
from xhurst.estimators.flags import Flag
from xhurst.estimators.increments import Allows, Increments
from xhurst.estimators.pairs import Pairs
from xhurst.estimators.report import ESTIMATE, quantile, report
from xhurst.estimators.short_windows import ShortEstimates


def default_bandwidth(n: int, k: int = 1) -> int:
    """Return B = k^(1/3) n^(2/3), which balances bias and noise for a Lipschitz H."""
    return max(16 * k, round(float(k ** (1 / 3) * n ** (2 / 3))))


def kept(start: int, stop: int, origin: int, step: int) -> range:
    """Return those of origin, origin + step, … that lie from start to stop."""
    return range(start + (origin - start) % step, stop, step)


class Support(NamedTuple):
    """What the window at each sample has to go on."""

    pairs: Floats
    few: Bools  # under `min_periods`
    present: Bools  # the sample itself
    needed: Bools  # an estimate is due


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Unclipped H, and the rest as functions, which are called only for a full result."""

    H: Floats
    pairs: Pairs
    support: Support
    variance: Callable[[], Floats]
    phi1: Callable[[], Floats]  # the mean χ²
    flag: Callable[[], Ints | int] = int  # the method's own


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
    def predictor(self, pairs: Pairs, targets: ShortEstimates) -> Predictor:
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

    @property
    def margin(self) -> int:
        """The rows that the method needs beyond the ends of the data."""
        return 0

    @property
    def light(self) -> bool:
        """Whether the method works without arrays of the tile's size."""
        return False

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    def run(self, block: Block, origin: int = 0, step: int = 1, dtype: type = float) -> Floats:
        """Return the fields at those of the positions origin, origin + step, … in the block."""
        positions = kept(block.start, block.stop, origin, step)
        job = Sweep(
            work=self.work,
            fields=len(self.fields),
            halo=self.halo,
            start=block.start - block.start % self.alignment,
            stop=block.stop,
            origin=positions.start,
            length=len(positions),
            period=self.period,
            step=step,
            light=self.light,
            margin=self.margin,
        )
        return sweep(block, job, dtype)

    def support(self, tile: Tile, weight: Floats, lacking: Bools | None = None) -> Support:
        """Count the pairs. `lacking` is where the method has too little, whatever their number."""
        pairs = self.window.count(tile, weight, "count")
        few, present = pairs < self.min_periods, np.isfinite(tile.x)
        if lacking is not None:
            few |= lacking
        return Support(pairs, few, present, needed=present & ~few)

    def anywhere(self, tile: Tile, condition: Bools) -> Bools:
        """Tell where a condition holds somewhere in the window."""
        return self.window.count(tile, condition.astype(float), "anywhere") > 0

    def work(self, tile: Tile) -> list[Floats]:
        estimate = self.estimate(tile)
        H, (pairs, few, present, needed) = estimate.H, estimate.support
        np.copyto(H, np.nan, where=~needed)
        if not self.level:
            return [np.clip(H, 0, 1, out=H) if self.clip else H]
        flat = few & self.anywhere(tile, estimate.pairs.flat) | needed & np.isnan(H)
        flag = Flag.TOO_FEW_PAIRS.where(few) | Flag.MISSING_SAMPLE.where(~present)
        return report(
            H,
            variance=estimate.variance(),
            phi1=estimate.phi1(),
            pairs=pairs,
            flag=flag | Flag.FLAT.where(flat) | estimate.flag(),
            factor=quantile(self.level),
            clip=self.clip,
        )
