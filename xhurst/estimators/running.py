"""The mean of H over the segments completed so far, for a series that is still growing."""

from dataclasses import replace

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments
from xhurst.engine.tiles import Block
from xhurst.estimators.increments import Increments
from xhurst.estimators.methods.block import BlockTerms


def running_mean(
    increments: Increments, segment: int, block: Block, carry: Floats
) -> tuple[Floats, Floats]:
    """Return the mean at each sample of a block with time first, and the new carry.

    The carry holds the sum of the terms and their count. The halo must span a segment and a pair.
    """
    # Without an end, no segment is the longer last one.
    segments = Segments(increments.first, segment, 2**62)
    done = np.maximum(np.arange(block.start, block.stop + 1) - segments.first, 0) // segment
    start, stop = (segments.first + segment * int(count) for count in done[[0, -1]])
    terms = BlockTerms(increments=increments, segments=segments, width=2)
    mean, count = terms.summarise(replace(block, start=start, stop=stop))
    # Added one by one from the carry on, so that the size of the blocks cannot matter.
    sums = np.cumsum(np.concatenate([carry[:, None], [mean * count, count]], axis=1), axis=1)
    with np.errstate(invalid="ignore"):
        return (sums[0] / sums[1])[done[1:] - done[0]], sums[:, -1].copy()
