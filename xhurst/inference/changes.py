"""How many changes of H there are, and where: from the means of the segments to the fields."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst.estimators.segments import SegmentEstimator
from xhurst.inference.constancy import MIN_SEGMENTS, result_flag
from xhurst.inference.segmentation import PARTS, ChangeFields, SearchOptions, find_changes

PER_CHANGE = ("change_point", "earliest", "latest")
PER_REGIME = ("H", "stderr")
FIELDS = ("count", "pvalue", *PER_CHANGE, *PER_REGIME, "pairs", "flag")


def default_segment_length(N: int, k: int) -> int:
    return k * max(8, min(16, N // k // 10), 4 * int(math.cbrt(N / k) / 3))


@dataclass(frozen=True, kw_only=True)
class ChangeSearch:
    estimator: SegmentEstimator
    alpha: float
    max_changes: int
    level: float

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape of each field, for one series."""
        shapes: dict[str, tuple[int, ...]] = dict.fromkeys(FIELDS, ())
        shapes |= dict.fromkeys(PER_CHANGE, (self.max_changes,))
        return shapes | dict.fromkeys(PER_REGIME, (self.max_changes + 1,))

    @property
    def options(self) -> SearchOptions:
        # The mean of a shorter regime would be far from normal.
        shortest = max(
            3, math.ceil(32 * self.estimator.increments.scale / self.estimator.segments.length)
        )
        return SearchOptions(
            self.alpha,
            self.level,
            self.estimator.few_segments,
            max(MIN_SEGMENTS, 2 * shortest),
            shortest,
        )

    @property
    def positions(self) -> dict[str, Ints]:
        """For each field that gives a time, the position that each of its indices stands for."""
        segments, reach = self.estimator.segments, self.estimator.longest_lag
        # A pair is counted at its last sample, but it describes its centre.
        edges = segments.edges() - 2 * self.estimator.increments.scale
        parts = edges[0] + np.arange(PARTS * segments.count) * segments.length // PARTS
        return {
            "change_point": np.maximum(parts - 1, 1),
            "earliest": np.maximum(edges[:-1] - reach, 1),
            "latest": np.minimum(edges[1:] + reach, segments.stop - 1),
        }

    def finish(self, segments: Floats) -> list[Floats]:
        """Return FIELDS, with the series along their last axis."""
        means, options, shapes = self.estimator.read(segments), self.options, self.shapes
        series = len(means.mean)
        several = {f: np.full((series, *shapes[f]), np.nan) for f in PER_CHANGE + PER_REGIME}
        number, pvalue = np.full((2, series), np.nan)
        found = ChangeFields(number=number, pvalue=pvalue, too_many=np.zeros(series), **several)
        least = means.least_variance()
        find_changes(means.mean, means.pairs, least, self.estimator.variances, options, found)
        self._refit(segments, found)
        too_few = np.count_nonzero(means.pairs, axis=1) < options.min_values
        flag = result_flag(self.estimator, means, too_few, np.isnan(number))
        flag |= Flag.TOO_MANY_CHANGES.where(found.too_many > 0)
        by_series = (field.T for field in several.values())
        return [number, pvalue, *by_series, means.valid_pairs(), flag.astype(float)]

    def _refit(self, sums: Floats, found: ChangeFields) -> None:
        """Replace the regimes' means by the method's own estimates, if it has any."""
        count = 1 + int(np.fmax.reduce(found.number, initial=0))
        middles = PARTS * (np.arange(sums.shape[2]) + 0.5)
        regime = np.zeros(sums.shape[1:], int)
        for place in found.change_point.T[: count - 1]:
            regime += middles > place[:, None]
        if refitted := self.estimator.refit(sums, regime, count):
            for field, own in zip((found.H, found.stderr), refitted, strict=True):
                np.copyto(field[:, :count], own, where=~np.isnan(field[:, :count] + own))
