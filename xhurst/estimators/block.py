"""The block method: a segment's estimate is r − β(r), where r = ½ log₂(Σχ̃² / Σχ²)."""

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.engine.cells import BlockSegments
from xhurst.estimators.increments import Differences, Pairs, ratio_estimate
from xhurst.estimators.segments import MeanOfSegments, SegmentMeans, ShortSegments
from xhurst.estimators.theory import ratio_bias


class BlockRatio(ShortSegments):
    def estimate(self, chi: Differences, segments: BlockSegments) -> tuple[SegmentMeans, None]:
        sums = Pairs(*segments.join_tail(chi.sum_pairs(segments.cells, centred=True)))
        r = ratio_estimate(sums.fine, sums.coarse)
        H = r - ratio_bias(r, sums.count, self.increments.scale, self.segments.length)
        return means_where_valid(H, sums, segments), None


def means_where_valid(H: Floats, sums: Pairs, segments: BlockSegments) -> SegmentMeans:
    """Keep the estimate of each segment in which at least half of the pairs are valid."""
    found = np.isfinite(H)
    kept = found & (2 * sums.count >= segments.lengths())
    flat = (sums.flat > 0) | (~found & (sums.count > 0))
    return SegmentMeans(
        mean=np.where(kept, H, 0),
        pairs=kept * sums.count,
        flag=float(Flag.FLAT) * flat,
        logs=np.zeros(H.shape),
        fine=np.where(kept, sums.fine, 0),
    )


class OverallBlock(MeanOfSegments):
    in_segments = BlockRatio
