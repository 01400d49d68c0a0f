"""The flags of results that are one per series."""

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.estimators.covariance import tau2
from xhurst.estimators.flags import Flag, misread, unstable
from xhurst.estimators.terms import Summary, Terms

MIN_PAIRS = 4


def series_flag(notes: Floats, few: Bools, undefined: Bools) -> Ints:
    """Combine the segments' flags. Flat pairs matter only where they leave no result."""
    flag: Ints = np.bitwise_or.reduce(notes.astype(np.int16), axis=1)
    flag &= ~Flag.FLAT.where(~few)
    return flag | Flag.TOO_FEW_PAIRS.where(few) | Flag.FLAT.where(undefined & ~few)


def summary_flag(terms: Terms, summary: Summary, few: Bools, undefined: Bools) -> Ints:
    """Return `series_flag`, with the checks on the kind of data and on the pilot."""
    increments = terms.increments
    H, count = summary.pooled()
    stderr = np.sqrt(tau2(H, increments.scale, terms.method == "log") / count)
    flag = series_flag(summary.flag, few, undefined)
    flag |= Flag.OTHER_KIND.where(misread(increments.kind, H, stderr) & (count >= MIN_PAIRS))
    if terms.pilot:
        totals = np.cumsum(summary.mean * summary.pairs, axis=1)
        failed = unstable(totals, np.cumsum(summary.pairs, axis=1), increments.scale)
        flag |= Flag.UNSTABLE_PILOT.where(np.asarray(failed.any(axis=1)))
    return flag
