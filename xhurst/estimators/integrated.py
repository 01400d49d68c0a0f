"""The integrated estimator 𝓗(t) = (1/N) Σ_{s ≤ t} y_s, and what is reported with it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Bools, Floats
from xhurst.engine.blocks import Block, Chunk, Output, map_blocks
from xhurst.estimators.report import normal_quantile, student_quantile
from xhurst.estimators.segments import ShortSegments, freedom_of_differences
from xhurst.estimators.theory import tau2

FIELDS = ("integral", "stderr", "lower", "upper", "coverage", "flag")


class RunningSums(NamedTuple):
    """Sums up to each sample, which are NaN until their first term. The first four are over N."""

    integral: Floats  # of the terms
    coverage: Floats  # of 1 for each term
    variance: Floats  # of each term's variance
    empirical: Floats  # of 1 for each segment whose variance is an empirical one
    flats: Floats  # positive once there has been a flat pair
    zeros: Floats  # positive once a zero has been dropped


@dataclass(frozen=True, kw_only=True)
class IntegratedEstimator:
    terms: ShortSegments
    robust: bool
    level: float | None  # of the intervals; None if only 𝓗 is wanted

    @property
    def sum_count(self) -> int:
        """How many of the RunningSums are needed. A pilot is checked even without error bars."""
        return len(RunningSums._fields) if self.level else 2 if self.terms.has_pilot else 1

    @property
    def _neighbours(self) -> int:
        # A variance needs two segments on each side, and the series' tail one more before it.
        return 3 if self.level else 1

    @property
    def halo(self) -> tuple[int, int]:
        (before, after), m = self.terms.reach, self.terms.segments.length
        return before + (self._neighbours + 1) * m, after + (self._neighbours + 2) * m

    def run(self, chunk: Chunk, positions: range) -> list[Floats]:
        """Return the running sums at every position of a chunk, counted from its start."""
        sums = map_blocks(
            self._addends,
            chunk,
            positions,
            halo=self.halo,
            outputs=[Output()] * self.sum_count,
            period=math.lcm(self.terms.segments.length, self.terms.period),
            cumulative=True,
        )
        return [own[0] for own in sums]

    def _addends(self, block: Block) -> list[Floats]:
        chi, rows = self.terms.differences(block), block.wanted
        segments = self.terms.segments.in_block(block, self._neighbours)
        means, terms = self.terms.estimate(chi, segments)
        share = np.where(means.pairs > 0, 1 / self.terms.segments.positions, np.nan)
        # A segment counts either for all of its rows or for none, unless it has holes.
        has_holes = ((means.pairs > 0) & (means.pairs < segments.lengths())).any()
        valid: Floats | Bools | None = None
        if has_holes:
            valid = chi.valid_pairs(centred=True) if terms is None else ~np.isnan(terms)

        def at_terms(values: Floats) -> Floats:
            """Give each term its segment's value. Running sums skip the rest, as not finite."""
            each = segments.repeat(share * values, rows)
            return each if valid is None else each / block.at_wanted(valid)

        ones = np.ones_like(share)
        addends = [
            at_terms(means.mean) if terms is None else at_terms(ones) * block.at_wanted(terms)
        ]
        if self.sum_count > 1:
            addends.append(at_terms(ones))
        if self.level:
            variance, empirical = self.terms.variance(means, self.robust, axis=0)
            addends += [at_terms(variance), at_terms(empirical / means.pairs)]
            for bit in Flag.FLAT, Flag.ZEROS_DROPPED:
                addends.append(segments.repeat(1.0 * (means.flag.astype(int) & bit), rows))
        return addends

    def finish(self, sums: Floats) -> tuple[list[Floats], bool]:
        """From the running sums of the whole series, return FIELDS, and whether a pilot failed."""
        N, failed = self.terms.segments.positions, np.zeros((), bool)
        if self.terms.has_pilot:
            failed = is_unstable(N * sums[0], N * sums[1], self.terms.increments.scale)
        if not self.level:
            return [sums[0]], bool(failed.any())

        integral, coverage, variance, empirical, flats, zeros = RunningSums(*sums)
        stderr, empty = np.sqrt(variance / N), np.isnan(integral)
        if self.robust:
            half = stderr * student_quantile(self.level, freedom_of_differences(N * empirical))
        else:
            half = stderr * normal_quantile(self.level)
        flag = Flag.TOO_FEW_PAIRS.where(empty) | Flag.FLAT.where(empty & (flats > 0))
        flag |= Flag.ZEROS_DROPPED.where(zeros > 0) | Flag.UNSTABLE_PILOT.where(failed)
        coverage = np.where(empty, 0.0, np.minimum(coverage, 1))
        fields = [integral, stderr, integral - half, integral + half, coverage, flag.astype(float)]
        return fields, bool(failed.any())


def is_unstable(total: Floats, count: Floats, scale: int) -> Bools:
    """Tell where a sum of terms is far outside [0, count], even if all were log terms."""
    variance = count * tau2(np.array(0.5), scale, logs=True)
    return np.maximum(-total, total - count) > 5 * np.sqrt(variance)
