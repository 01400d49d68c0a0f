"""What every estimator of one H per series shares: sums over segments, then a report."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints
from xhurst.engine.segments import Segments
from xhurst.engine.summaries import Summariser, Sums
from xhurst.engine.tiles import Rows
from xhurst.estimators.flags import MIN_PAIRS, series_flag
from xhurst.estimators.increments import Allows, Increments
from xhurst.estimators.pairs import segments_of_pairs
from xhurst.estimators.report import ESTIMATE, Report, complete, quantile


class Errors(NamedTuple):
    """What a full result needs beside H."""

    gaussian: Floats  # the variance under fBm
    robust: Floats
    freedom: Floats  # of the robust variance; 0 where there is none
    phi1: Floats  # the mean χ²
    notes: Floats  # the segments' flags
    flag: Ints | int = 0  # the method's own
    more: tuple[Floats, ...] = ()  # the method's own fields


class Estimate(NamedTuple):
    """Unclipped H and its number of pairs. `errors` is called only for a full result."""

    H: Floats
    pairs: Floats
    errors: Callable[[], Errors]
    few: Bools | bool = False  # where the method has too little, whatever the pairs


@dataclass(frozen=True, kw_only=True)
class Overall(Summariser):
    """An estimator with its settings resolved."""

    increments: Increments
    n: int
    robust: bool = True
    clip: bool = True
    level: float | None = None  # None where only H is wanted

    allows: ClassVar[Allows] = Allows.NOTHING
    pools_squares: ClassVar[bool] = True  # so that the loudest stretch decides
    logs: ClassVar[bool] = False  # of single pairs

    @abstractmethod
    def estimate(self, sums: Sums) -> Estimate:
        """Apply the method's formula."""

    @property
    def longest_lag(self) -> int | None:
        """None where the method has no choice of it."""
        return None

    @cached_property
    def segments(self) -> Segments:
        return segments_of_pairs(self.increments, self.n)

    @property
    def halo(self) -> tuple[int, int]:
        return 4 * self.increments.scale, 2 * self.segments.length

    @property
    def fields(self) -> tuple[str, ...]:
        return ESTIMATE if self.level else ESTIMATE[:1]

    def finish(self, sums: Sums) -> list[Floats]:
        """Return the fields for each series."""
        estimate = self.estimate(sums)
        few = (estimate.pairs < MIN_PAIRS) | estimate.few
        H = np.where(few, np.nan, estimate.H)
        if not self.level:
            return [np.clip(H, 0, 1) if self.clip else H]
        errors = estimate.errors()
        flag = series_flag(errors.notes, few, np.isnan(H)) | errors.flag
        freedom = np.where(self.robust & (errors.robust > 0), errors.freedom, 0)
        variance = np.where(freedom > 0, errors.robust, errors.gaussian)
        fields = np.array([H, variance, H, H, errors.phi1, estimate.pairs, flag], float)
        factors = quantile(self.level, freedom)[None]
        complete(Report(*fields[:, None]), 0.0, factors, self.clip, Rows(0, len(H)))
        return [*fields, *(np.where(few, np.nan, field) for field in errors.more)]
