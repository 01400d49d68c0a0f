"""Why a value is NaN or doubtful. Results carry these bits, so their values are fixed."""

from enum import IntFlag

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.estimators.covariance import tau2

MIN_PAIRS = 4  # for an estimate from a whole series


class Flag(IntFlag):
    TOO_FEW_PAIRS = 1
    FLAT = 2
    CLIPPED_LOW = 4
    CLIPPED_HIGH = 8
    DEGREE_LOWERED = 16
    ZEROS_DROPPED = 32
    UNSTABLE_PILOT = 64
    MISSING_SAMPLE = 128
    OTHER_KIND = 256
    SCALE_DEPENDENT = 512
    DOMINATED = 1024
    NO_SCALING_RANGE = 2048
    TOO_MANY_CHANGES = 4096

    def where(self, condition: Bools) -> Ints:
        """Return this bit where the condition holds, and 0 elsewhere."""
        return condition * np.int16(self.value)


def series_flag(notes: Floats, few: Bools, undefined: Bools) -> Ints:
    """Combine the segments' flags. Flat pairs matter only where they leave no result."""
    flag: Ints = np.bitwise_or.reduce(notes.astype(np.int16), axis=1)
    flag &= ~Flag.FLAT.where(~few)
    return flag | Flag.TOO_FEW_PAIRS.where(few) | Flag.FLAT.where(undefined & ~few)


def unstable(total: Floats, count: Floats, scale: int) -> Bools:
    """Tell where a sum of terms is far outside [0, count], even if all were log terms."""
    variance = count * tau2(np.array(0.5), scale, logs=True)
    return np.maximum(-total, total - count) > 5 * np.sqrt(variance)
