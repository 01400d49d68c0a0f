"""What every estimator of one H per series shares: sums over segments, then a report."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments
from xhurst.engine.tiles import Block
from xhurst.estimators.flags import MIN_PAIRS, Flag, misread, series_flag
from xhurst.estimators.increments import Increments
from xhurst.estimators.pairs import segments_of_pairs
from xhurst.estimators.report import ESTIMATE, quantile, report


class Errors(NamedTuple):
    """What a full result needs beside H."""

    gaussian: Floats  # the variance under fBm
    robust: Floats
    freedom: Floats  # of the robust variance; 0 where there is none
    phi1: Floats  # the mean χ²
    notes: Floats  # the segments' flags


class Estimate(NamedTuple):
    """Unclipped H and its number of pairs. `errors` is called only for a full result."""

    H: Floats
    pairs: Floats
    errors: Callable[[], Errors]


@dataclass(frozen=True, kw_only=True)
class Overall(ABC):
    """An estimator with its settings resolved."""

    increments: Increments
    n: int
    robust: bool = True
    clip: bool = True
    level: float | None = None  # None where only H is wanted

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of sums per segment."""

    @abstractmethod
    def summarise(self, block: Block) -> Floats:
        """Return the sums of each segment that begins in the block."""

    @abstractmethod
    def estimate(self, sums: Floats) -> Estimate:
        """Apply the method's formula to sums of shape (field, series, segment)."""

    @cached_property
    def segments(self) -> Segments:
        return segments_of_pairs(self.increments, self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return 4 * self.increments.scale, 2 * self.segments.length

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    def finish(self, sums: Floats) -> list[Floats]:
        """Return the fields for each series."""
        estimate = self.estimate(sums)
        few = estimate.pairs < MIN_PAIRS
        H = np.where(few, np.nan, estimate.H)
        if not self.level:
            return [np.clip(H, 0, 1) if self.clip else H]
        errors = estimate.errors()
        flag = series_flag(errors.notes, few, np.isnan(H))
        flag |= Flag.OTHER_KIND.where(misread(self.increments.kind, H, np.sqrt(errors.gaussian)))
        freedom = np.where(self.robust & (errors.robust > 0), errors.freedom, 0)
        return report(
            H,
            variance=np.where(freedom > 0, errors.robust, errors.gaussian),
            phi1=errors.phi1,
            pairs=estimate.pairs,
            flag=flag,
            factor=quantile(self.level, freedom),
            clip=self.clip,
        )
