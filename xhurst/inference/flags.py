"""The flags of a test's result."""

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Bools, Ints
from xhurst.estimators.integrated import is_unstable
from xhurst.estimators.report import series_flag
from xhurst.estimators.segments import SegmentMeans, SegmentMethod


def result_flag(
    terms: SegmentMethod, means: SegmentMeans, too_few: Bools, undefined: Bools
) -> Ints:
    """Return `series_flag`, with the check on the pilot."""
    flag = series_flag(means.flag, too_few, undefined)
    if terms.has_pilot:
        totals, counts = np.cumsum(means.mean * means.pairs, axis=1), np.cumsum(means.pairs, axis=1)
        failed = is_unstable(totals, counts, terms.increments.scale)
        flag |= Flag.UNSTABLE_PILOT.where(np.asarray(failed.any(axis=1)))
    return flag
