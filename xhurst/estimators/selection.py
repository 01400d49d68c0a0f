"""Choose a window by cross-validation.

A short multiscale estimate at each sample is the target: it is nearly unbiased, and far less
noisy than a single pair. Each candidate predicts it with a hole in its window, so that prediction
and target share no sample and their errors are uncorrelated.
"""

from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Segments, Slots
from xhurst.engine.summaries import Summariser
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import Local
from xhurst.estimators.pairs import pairs_of
from xhurst.estimators.short_windows import ShortWindows

_LARGEST = 1 << 20


def target_reach(n: int, scale: int) -> int:
    """Return the half length of the target's window: a longer one is steadier, and blurs more."""
    return scale * min(max(n // (32 * scale), 2), 12)


def candidates(n: int, scale: int, least: int = 0) -> tuple[int, ...]:
    """Return odd windows about √2 apart, from well beyond the hole to the whole series."""
    smallest = max(6 * target_reach(n, scale) + 12 * scale, least)
    largest = min(n, max(_LARGEST, 4 * smallest), round(16 * scale * (n / scale) ** (2 / 3)))
    if largest < smallest:
        return ()
    sizes = np.geomspace(smallest, largest, 1 + round(2 * np.log2(largest / smallest)))
    return tuple(sorted({(round(size) - 1) | 1 for size in sizes}))


@dataclass(frozen=True, kw_only=True)
class Selection(Summariser):
    """The same estimator with each of the windows, shortest first, on series of n samples."""

    candidates: tuple[Local, ...]
    n: int
    reach: int  # of the target's short windows

    @property
    def increments(self) -> Increments:
        return self.candidates[0].increments

    @property
    def segments(self) -> Segments:
        return Segments(0, min(self.n, 1024), self.n)

    @property
    def width(self) -> int:
        return len(self.candidates) + 1

    @property
    def halo(self) -> tuple[int, int]:
        widest, margin = self.candidates[-1].window, self.reach + self.increments.first
        return margin - widest.first, margin + widest.last + 2 * self.segments.length

    def summarise(self, block: Block) -> Floats:
        """Return each candidate's squared error over each segment, and last the weight."""
        return self.segments.reduce(
            block, self._work, fields=self.width, halo=self.halo, margin=self.reach
        )

    def _work(self, tile: Tile) -> list[Floats]:
        slots, short = Slots(self.segments, tile), ShortWindows(self.reach, self.increments)
        tile = tile.whole()
        pairs = pairs_of(tile, self.increments)
        targets = short.centred(tile)
        target, weight = targets.weighted / targets.weight, targets.weight
        predictor = self.candidates[0].predictor(tile, pairs, targets)
        windows = [candidate.held_out(self.reach) for candidate in self.candidates]
        # All are judged on the same samples: those that the shortest can predict.
        judged = windows[0].count(tile, predictor.weight, "count") >= windows[0].degree + 2
        judged &= np.isfinite(tile.x) & (weight > 0)
        errors = []
        for window in windows:
            H = predictor.H(Fit(tile, window, predictor.weight, lambda: judged))
            errors.append(slots.sum(judged * weight * (np.clip(H, 0, 1) - target) ** 2))
        return [*errors, slots.sum(judged * weight)]
