"""The log method: H is the mean of y = ½ log₂(χ̃² / χ²), over the pairs that hold no zero."""

from collections.abc import Sequence

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.blocks import Block
from xhurst.engine.cells import BlockSegments
from xhurst.estimators.increments import Differences, Pairs
from xhurst.estimators.local import (
    LocalErrors,
    LocalEstimate,
    LocalEstimator,
    Predictor,
    ShortEstimates,
)
from xhurst.estimators.segments import MeanOfSegments, SegmentMeans, ShortSegments
from xhurst.estimators.theory import tau2
from xhurst.kernels import has_kernel


@has_kernel("increments")
def log_terms(chi: Differences) -> Sequence[Floats]:
    """Return y and 1 at each pair that has a logarithm, and two zeros at the other rows."""
    pairs = chi.pairs()
    y = np.log2(pairs.coarse / pairs.fine) / 2
    usable = np.isfinite(y)
    return np.where(usable, y, 0), usable.astype(np.float64)


class LocalLog(LocalEstimator):
    def on_block(self, block: Block) -> Sequence[Floats]:
        return self.fields(Differences(self.increments.unbridged(), block))

    def estimate(self, chi: Differences) -> LocalEstimate:
        y, weight = log_terms(chi)
        fit = self.fit(chi, weight)
        H = fit.mean(y)
        if not self.level:
            return LocalEstimate(H, fit.count)

        pairs = chi.pairs()
        (mean_square,), _ = fit.positive_means(pairs.fine * weight)
        errors = LocalErrors(
            variance=tau2(H, self.increments.scale, logs=True) * fit.variance_factor(),
            mean_square=mean_square,
            flats=self.window.count(pairs.flat, chi.block),
            flag=Flag.ZEROS_DROPPED.where(self.window.count(pairs.count - weight, chi.block) > 0),
        )
        return LocalEstimate(H, fit.count, errors=errors)

    def predictor(self, chi: Differences, targets: ShortEstimates) -> Predictor:
        y, weight = log_terms(Differences(self.increments.unbridged(), chi.block))
        return Predictor(weight, lambda fit: fit.mean(y))


class LogSegments(ShortSegments):
    single_terms = True

    def estimate(self, chi: Differences, segments: BlockSegments) -> tuple[SegmentMeans, Floats]:
        y, weight = log_terms(chi)
        return means_of_terms(segments, chi.pairs(), y, used=weight, logs=weight)


class OverallLog(MeanOfSegments):
    in_segments = LogSegments


def means_of_terms(
    segments: BlockSegments, pairs: Pairs, y: Floats, *, used: Floats, logs: Floats
) -> tuple[SegmentMeans, Floats]:
    """Average terms over segments, given 1 where there is a term, and 1 where it is a log term."""
    count = segments.sum(used)
    flag = Flag.FLAT.where(segments.sum(pairs.flat) > 0)
    flag |= Flag.ZEROS_DROPPED.where(segments.sum(pairs.count) > count)
    means = SegmentMeans(
        mean=segments.sum(y) / np.maximum(count, 1),
        pairs=count,
        flag=flag.astype(np.float64),
        logs=segments.sum(logs),
        fine=segments.sum(pairs.fine * used),
    )
    return means, np.where(used > 0, y, np.nan)
