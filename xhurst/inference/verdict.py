"""The flags of a test's result."""

import numpy as np

from xhurst.engine.arrays import Bools, Ints
from xhurst.estimators.flags import Flag, series_flag, unstable
from xhurst.estimators.terms import Summary, Terms


def summary_flag(terms: Terms, summary: Summary, few: Bools, undefined: Bools) -> Ints:
    """Return `series_flag`, with the check on the pilot."""
    increments = terms.increments
    flag = series_flag(summary.flag, few, undefined)
    if terms.has_pilot:
        totals = np.cumsum(summary.mean * summary.pairs, axis=1)
        failed = unstable(totals, np.cumsum(summary.pairs, axis=1), increments.scale)
        flag |= Flag.UNSTABLE_PILOT.where(np.asarray(failed.any(axis=1)))
    return flag
