"""The ratio estimate at several scales in one pass, where no error bars are wanted."""

from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments
from xhurst.engine.summaries import Summariser, Sums, sum_over_block
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators.flags import MIN_PAIRS
from xhurst.estimators.increments import Increments
from xhurst.estimators.pairs import PairSums, ratio, sum_pair_runs


@dataclass(frozen=True, kw_only=True)
class ByScale(Summariser):
    """It keeps only totals: the PairSums of each scale."""

    increments: Increments
    n: int
    scales: tuple[int, ...]

    width = 1

    @property
    def segments(self) -> Segments:
        return Segments(0, self.n, self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return 4 * max(self.scales), 0

    @property
    def totals(self) -> int:
        return len(self.scales) * len(PairSums._fields)

    def summarise(self, block: Block) -> Floats:
        (_, data), *_ = block.pieces
        shape = list(data.shape)
        shape[block.axis] = len(self.segments.owned(block.start, block.stop))
        return np.zeros((self.width, *shape))

    def total(self, block: Block) -> Floats:
        return sum_over_block(block, self._work, fields=self.totals, before=self.halo[0])

    def _work(self, tile: Tile, length: int) -> Floats:
        shape, rising = (len(self.scales), len(PairSums._fields)), sorted(self.scales)
        out = tile.like("by scale", *shape, rows=-(-tile.rows // length))
        for k, source in zip(rising, self.increments.each_scale(tile, rising), strict=True):
            own = PairSums(*out[self.scales.index(k)])
            sum_pair_runs(source, self.increments.reach(2 * k), 0, tile.skip, length, own, False)
        return out.reshape(-1, *out.shape[2:])

    def finish(self, sums: Sums) -> list[Floats]:
        each = (PairSums(*own) for own in np.split(sums.totals, len(self.scales)))
        return [np.where(s.pairs < MIN_PAIRS, np.nan, ratio(s.fine, s.coarse)) for s in each]
