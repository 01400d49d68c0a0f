"""Why a value is NaN or doubtful. Results carry these bits, so their values are fixed."""

from enum import IntFlag

import numpy as np

from xhurst._types import Bools, Ints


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
    PARTLY_TESTED = 8192

    def where(self, condition: Bools) -> Ints:
        """Return this bit where the condition holds, and 0 elsewhere."""
        return condition * np.int16(self.value)
