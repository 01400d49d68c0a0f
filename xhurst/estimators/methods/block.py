"""The block method: each term is its segment's r − β(r), with r = ½ log₂(Σχ̃²/Σχ²)."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.segments import Slots
from xhurst.engine.tiles import Tile, with_lanes
from xhurst.estimators.covariance import BlockBias, block_bias
from xhurst.estimators.flags import Flag
from xhurst.estimators.pairs import sum_pairs
from xhurst.estimators.terms import MeanOfTerms, Summary, Terms

_FLAT = int(Flag.FLAT)


@dataclass(frozen=True, kw_only=True)
class BlockTerms(Terms):
    width: int = 3

    per_segment = True
    test_variance = "robust"

    @property
    def light(self) -> bool:
        return self.increments.direct

    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        k, m = self.increments.scale, self.segments.length
        # χ one lag earlier has the same centre as χ̃.
        sums = sum_pairs(slots, self.increments.source(tile), self.increments.first, earlier=k)
        r = np.divide(sums.coarse, sums.fine, out=sums.coarse)
        np.multiply(np.log2(r, out=r), 0.5, out=r)
        summary = Summary(r, sums.pairs, slots.buffer("flag"), slots.buffer("zeros"), sums.fine)
        _correct(
            Summary(*map(with_lanes, summary)),
            with_lanes(sums.flats),
            slots.last,
            (m, self.segments.last_length),
            block_bias(k, m, 2 * m),
        )
        return summary, tile.x


class OverallBlock(MeanOfTerms):
    terms = BlockTerms


@kernel
def _correct(
    summary: Summary, flats: Floats, last: Ints, lengths: tuple[int, int], bias: BlockBias
) -> None:
    """Take β(r) off each mean r, set the flags, and empty the segments under half valid."""
    (length, last_length), (groups, slots, lanes) = lengths, flats.shape
    usual, cells = np.searchsorted(bias.counts, length), bias.table.shape[1] - 1
    for g in range(groups):
        for s in range(slots):
            for lane in range(lanes):
                at = g, s, lane
                r, m = summary.mean[at], summary.pairs[at]
                flat = flats[at] > 0 or (m > 0 and not abs(r) < math.inf)
                summary.flag[at] = _FLAT if flat else 0
                if abs(r) < math.inf and 2 * m >= (last_length if s == last[g, lane] else length):
                    row = usual if m == length else np.searchsorted(bias.counts, int(m))
                    place = min(max(r, 0.0), 1.0) * cells
                    i = min(int(place), cells - 1)
                    low, high = bias.table[row, i], bias.table[row, i + 1]
                    beta = (low + (high - low) * (place - i)) / m
                    summary.mean[at] = r - beta
                else:
                    summary.mean[at] = summary.pairs[at] = summary.fine[at] = 0.0
