"""The ratio estimate of a whole series, whose robust variance other methods lean on too."""

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Slots
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators.covariance import SLOPE, tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.overall import Errors, Estimate, Overall
from xhurst.estimators.pairs import PairSums, ratio, sum_pairs


class OverPairs(Overall):
    """Keeps the PairSums of each segment."""

    @property
    def width(self) -> int:
        return len(PairSums._fields)

    def summarise(self, block: Block) -> Floats:
        increments = self.increments

        def work(tile: Tile) -> PairSums:
            return sum_pairs(
                Slots(self.segments, tile), increments.source(tile), increments.first, mark=False
            )

        halo = increments.first, 2 * self.segments.length
        return self.segments.reduce(
            block, work, fields=self.width, halo=halo, light=increments.direct
        )


def pooled_ratio(segments: PairSums, k: int) -> Estimate:
    """Estimate from the sums of all segments, with the delta method for the robust variance."""
    whole = segments.total()
    H = ratio(whole.fine, whole.coarse)

    def errors() -> Errors:
        # Each segment's share in the error of H.
        shares = segments.coarse / whole.coarse[:, None] - segments.fine / whole.fine[:, None]
        freedom = np.maximum(np.count_nonzero(segments.pairs, axis=1) - 1.0, 0)
        return Errors(
            gaussian=tau2(H, k) / whole.pairs,
            robust=((SLOPE * shares) ** 2).sum(axis=1) * (freedom + 1) / freedom,
            freedom=freedom,
            phi1=whole.fine / whole.pairs,
            notes=float(Flag.FLAT) * (segments.flats > 0),
        )

    return Estimate(H, whole.pairs, errors)
