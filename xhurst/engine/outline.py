"""Uneven times in outline: enough to plan halos by, and small enough to send with every task."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst._types import Floats

_POINTS = 4096


@dataclass(frozen=True, eq=False)
class Outline:
    times: Floats  # of every `stride`-th row, and of the last. The first is 0.
    stride: int
    unit: float = 1.0  # the first lag, in which all spans are counted

    @classmethod
    def of(cls, times: Floats) -> "Outline":
        stride = math.ceil(len(times) / _POINTS)
        return cls(np.append(times[::stride], times[-1]), stride)

    @property
    def duration(self) -> float:
        return float(self.times[-1]) / self.unit

    def rows_within(self, span: float) -> int:
        """Return more rows than any span of this length holds."""
        ends = np.searchsorted(self.times, self.times + span * self.unit, "right")
        return self.stride * (int((ends - np.arange(len(ends))).max()) + 1)
