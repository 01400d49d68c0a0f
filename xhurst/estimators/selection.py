"""Choose a window by cross-validation.

The target is a short multiscale estimate at each sample: it is nearly unbiased, and far less noisy
than a single pair. Each candidate predicts it with a hole in its window, so that prediction and
target share no sample, and their errors are uncorrelated. For `method="auto"` the targets are its
own estimates in short segments, since the short lags may be distorted.
"""

from dataclasses import dataclass, replace

import numpy as np

from xhurst._types import Floats
from xhurst.engine.blocks import Block, Rows
from xhurst.engine.cells import PerSegment, Segments
from xhurst.engine.windows import LocalFit, Window
from xhurst.estimators.increments import Differences
from xhurst.estimators.local import LocalEstimator
from xhurst.estimators.multiscale import ShortWindows
from xhurst.estimators.segments import SegmentEstimator

_MAX_WINDOW = 1 << 20


def target_reach(n: int, scale: int) -> int:
    """Return the half length of the target's window: a longer one is steadier, and blurs more."""
    return scale * min(max(n // (32 * scale), 2), 12)


def candidate_windows(n: int, scale: int, least: int = 0) -> tuple[int, ...]:
    """Return odd windows about √2 apart, from well beyond the hole to the whole series."""
    smallest = max(6 * target_reach(n, scale) + 12 * scale, least)
    largest = min(n, max(_MAX_WINDOW, 4 * smallest), round(16 * scale * (n / scale) ** (2 / 3)))
    if largest < smallest:
        return ()
    sizes = np.geomspace(smallest, largest, 1 + round(2 * np.log2(largest / smallest)))
    return tuple(sorted({(round(size) - 1) | 1 for size in sizes}))


@dataclass(frozen=True, kw_only=True)
class CrossValidation:
    """The same estimator with each of some windows, shortest first, on series of n samples."""

    candidates: tuple[LocalEstimator, ...]
    n: int
    target_reach: int

    @property
    def segments(self) -> Segments:
        return Segments(0, min(self.n, 1024), self.n)

    @property
    def errors(self) -> PerSegment:
        """Each candidate's weighted squared error, and last the sum of the weights."""
        widest = self.candidates[-1]
        margin = self.target_reach + widest.increments.pair_reach
        return PerSegment(
            formula=self._errors,
            fields=len(self.candidates) + 1,
            segments=self.segments,
            reach=(margin - widest.window.first, margin + widest.window.last),
        )

    def _errors(self, block: Block) -> list[Floats]:
        # Short windows that are centred beyond the ends of a series still hold some of it.
        block, shortest = block.padded(self.target_reach), self.candidates[0]
        segments, rows = self.segments.in_block(block), block.all_wanted()
        chi = Differences(shortest.increments, block)
        targets = ShortWindows(self.target_reach, shortest.increments).centred(chi)
        target, predictor = targets.weighted / targets.weight, shortest.predictor(chi, targets)
        windows = [candidate.held_out(self.target_reach) for candidate in self.candidates]

        # All are judged on the same samples: those that the shortest can predict.
        needed = shortest.degree + 2
        judged = (windows[0].count(predictor.weight, rows) >= needed) & np.isfinite(chi.x)
        weight, errors = judged * targets.weight, []
        for window in windows:
            H = predictor.H(LocalFit(window, rows, predictor.weight, needed))
            errors.append(segments.sum(weight * (np.clip(H, 0, 1) - target) ** 2))
        return [*errors, segments.sum(weight)]


@dataclass(frozen=True, kw_only=True)
class SegmentValidation:
    """Each window predicts the segments' estimates from the others', but for the two nearest."""

    targets: SegmentEstimator
    sizes: tuple[int, ...]  # of the windows, shortest first
    side: str
    kernel: str
    degree: int

    def finish(self, sums: Floats) -> list[Floats]:
        """Return each window's weighted squared error, and last the sum of the weights."""
        means, segments = self.targets.read(sums), self.targets.segments
        target, weight = means.mean.T, means.pairs.T / segments.length
        rows, needed = Rows.all(len(target)), self.degree + 1
        windows = [
            replace(
                Window.of(round(size / segments.length), self.side, self.kernel, self.degree),
                hole=2,
            )
            for size in self.sizes
        ]
        judged = weight * (windows[0].count(1.0 * (weight > 0), rows) >= needed)
        predicted = (LocalFit(window, rows, weight).mean(weight * target) for window in windows)
        return [
            *(np.nansum(judged * (H - target) ** 2, axis=0) for H in predicted),
            judged.sum(axis=0),
        ]
