"""Choose a window by cross-validation.

A short multiscale estimate at each sample is the target: it is nearly unbiased, and far less
noisy than a single pair. Each candidate predicts it with a hole in its window, so that prediction
and target share no sample and their errors are uncorrelated.
"""

from dataclasses import dataclass, replace

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Segments, Slots
from xhurst.engine.tiles import Block, Tile
from xhurst.engine.windows import Window
from xhurst.estimators.increments import Increments, log_terms
from xhurst.estimators.multiscale import ShortWindows, short_reach

_LARGEST = 1 << 20


def target_reach(n: int, scale: int) -> int:
    """Return the half length of the target's window: a longer one is steadier, and blurs more."""
    return scale * min(max(n // (32 * scale), 2), 12)


def candidates(n: int, scale: int) -> tuple[int, ...]:
    """Return odd windows about √2 apart, from well beyond the hole to the whole series."""
    smallest = 6 * target_reach(n, scale) + 12 * scale
    largest = min(n, max(_LARGEST, 4 * smallest), round(16 * scale * (n / scale) ** (2 / 3)))
    if largest < smallest:
        return ()
    sizes = np.geomspace(smallest, largest, 1 + round(2 * np.log2(largest / smallest)))
    return tuple(sorted({(round(size) - 1) | 1 for size in sizes}))


@dataclass(frozen=True)
class Selection:
    increments: Increments
    n: int
    method: str
    windows: tuple[Window, ...]
    reach: int  # of the target's short windows

    @property
    def segments(self) -> Segments:
        return Segments(0, min(self.n, 1024), self.n)

    @property
    def halo(self) -> tuple[int, int]:
        widest, margin = self.windows[-1], self.reach + self.increments.first
        return margin - widest.first, margin + widest.last + 2 * self.segments.length

    def summarise(self, block: Block) -> Floats:
        """Return each candidate's squared error over each segment, and last the weight."""
        fields = len(self.windows) + 1
        return self.segments.reduce(block, self._work, fields, self.halo, margin=self.reach)

    def _work(self, tile: Tile) -> list[Floats]:
        slots, short = Slots(self.segments, tile), ShortWindows(self.reach, self.increments)
        tile = tile.whole()
        source = self.increments.source(tile, short.lags)
        valid = self.increments.pairs(tile, source)
        weighted, weight, _, _ = short.estimate(tile, source, valid[2])
        target, hole = weighted / weight, self.reach + self.increments.first + 1
        if self.method == "multiscale":
            terms, mass, hole = [weighted], weight, hole + self.reach
        elif self.method == "log":
            *terms, mass = log_terms(valid)
        else:
            terms, mass = [valid[0], valid[1]], valid[2]

        errors: list[Floats] = []
        judged = np.isfinite(tile.x) & (weight > 0)
        for window in self.windows:
            window = replace(self._equivalent(window), hole=hole)
            if not errors:
                # All are judged on the same samples: those that the shortest can predict.
                judged &= window.count(tile, mass, "count") >= window.degree + 2
            fit = Fit(tile, window, mass, judged)
            if self.method == "ratio":
                (fine, coarse), _ = fit.positive(terms)
                H: Floats = 0.5 * np.log2(coarse / fine)
            else:
                H = fit.apply(terms[0])
            errors.append(slots.sum(judged * weight * (np.clip(H, 0, 1) - target) ** 2))
        return [*errors, slots.sum(judged * weight)]

    def _equivalent(self, window: Window) -> Window:
        """Return the kernel over the targets that smooths as much as the multiscale method does."""
        if self.method != "multiscale":
            return window
        reach = short_reach(window.size, self.increments.scale, window.degree)
        return ShortWindows(reach // 2, self.increments).smoother(window)
