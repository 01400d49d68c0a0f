"""The integrated estimator 𝓗(t) = (1/N) Σ_{s ≤ t} y_s, and what is reported with it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Bools, Floats
from xhurst.engine.blocks import Block, Chunk, Output, map_blocks, shift
from xhurst.estimators.cells import RUN
from xhurst.estimators.fitted import FittedSegments
from xhurst.estimators.increments import Differences
from xhurst.estimators.local import FirstPass
from xhurst.estimators.report import normal_quantile, student_quantile
from xhurst.estimators.segments import SegmentEstimator, ShortSegments, freedom_of_differences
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
    doubt: Floats | float = 0.0  # over N: of an error that all terms share


@dataclass(frozen=True, kw_only=True)
class IntegratedEstimator(ABC):
    """`run` adds up each chunk's terms, and `finish` turns the running sums into the fields."""

    estimator: SegmentEstimator
    robust: bool
    level: float | None  # of the intervals; None if only 𝓗 is wanted

    @staticmethod
    def of(estimator: SegmentEstimator, robust: bool, level: float | None) -> "IntegratedEstimator":
        if isinstance(estimator, ShortSegments):
            return _OfShortSegments(estimator=estimator, robust=robust, level=level)
        assert isinstance(estimator, FittedSegments)
        # A sparse segment would mislead a test, but here its error counts only by its duration.
        estimator = replace(estimator, keeps_sparse=True)
        return _OfFittedSegments(estimator=estimator, robust=robust, level=level)

    @abstractmethod
    def _addends(self, block: Block) -> list[Floats]:
        """Return what each wanted row adds to the RunningSums, or NaN if it has no term."""

    @property
    @abstractmethod
    def halo(self) -> tuple[int, int]: ...

    @property
    def period(self) -> int:
        return 1

    @property
    def first_pass(self) -> FirstPass | None:
        return None

    @property
    def sum_count(self) -> int:
        """How many of the RunningSums are needed. A pilot is checked even without error bars."""
        return len(RunningSums._fields) - 1 if self.level else 2 if self.estimator.has_pilot else 1

    def run(self, chunk: Chunk, positions: range) -> list[Floats]:
        """Return the running sums at every position of a chunk, counted from its start."""
        sums = map_blocks(
            self._addends,
            chunk,
            positions,
            halo=self.halo,
            outputs=[Output()] * self.sum_count,
            period=self.period,
            cumulative=True,
        )
        return [own[0] for own in sums]

    def finish(self, sums: Floats) -> tuple[list[Floats], bool]:
        """From the running sums of the whole series, return FIELDS, and whether a pilot failed."""
        N, failed = self.estimator.segments.positions, np.zeros((), bool)
        if self.estimator.has_pilot:
            failed = is_unstable(N * sums[0], N * sums[1], self.estimator.increments.scale)
        if not self.level:
            return [sums[0]], bool(failed.any())

        integral, coverage, variance, empirical, flats, zeros, doubt = RunningSums(*sums)
        stderr, empty = np.sqrt(variance / N + doubt**2), np.isnan(integral)
        if self.robust:
            half = stderr * student_quantile(self.level, freedom_of_differences(N * empirical))
        else:
            half = stderr * normal_quantile(self.level)
        flag = Flag.TOO_FEW_PAIRS.where(empty) | Flag.FLAT.where(empty & (flats > 0))
        flag |= Flag.ZEROS_DROPPED.where(zeros > 0) | Flag.UNSTABLE_PILOT.where(failed)
        coverage = np.where(empty, 0.0, np.minimum(coverage, 1))
        fields = [integral, stderr, integral - half, integral + half, coverage, flag.astype(float)]
        return fields, bool(failed.any())


@dataclass(frozen=True, kw_only=True)
class _OfShortSegments(IntegratedEstimator):
    """Each block estimates its own segments, and each valid pair adds its term."""

    estimator: ShortSegments

    def _addends(self, block: Block) -> list[Floats]:
        chi, rows = self.estimator.differences(block), block.wanted
        segments = self.estimator.segments.in_block(block, self._neighbours)
        means, terms = self.estimator.estimate(chi, segments)
        share = np.where(means.pairs > 0, 1 / self.estimator.segments.positions, np.nan)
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
            variance, empirical = self.estimator.variance(means, self.robust, axis=0)
            addends += [at_terms(variance), at_terms(empirical / means.pairs)]
            for bit in Flag.FLAT, Flag.ZEROS_DROPPED:
                addends.append(segments.repeat(1.0 * (means.flag.astype(int) & bit), rows))
        return addends

    @property
    def _neighbours(self) -> int:
        # A variance needs two segments on each side, and the series' tail one more before it.
        return 3 if self.level else 1

    @property
    def halo(self) -> tuple[int, int]:
        (before, after), m = self.estimator.reach, self.estimator.segments.length
        return before + (self._neighbours + 1) * m, after + (self._neighbours + 2) * m

    @property
    def period(self) -> int:
        return math.lcm(self.estimator.segments.length, self.estimator.period)


class _OfFittedSegments(IntegratedEstimator):
    """A first pass fits the segments. Each sample then adds its segment's H, times its own step.

    A step reaches back across a few missing samples, as the fit does. It counts for nothing across
    more, across a gap, or across a pause that is most of its segment.
    """

    @property
    def first_pass(self) -> FirstPass:
        size = 4 * self.estimator.segments.count
        return FirstPass(self.estimator.means(), size, self._by_segment)

    def _by_segment(self, sums: Floats) -> list[Floats]:
        means, doubt = self.estimator.read_with_doubt(sums)
        variance = self.estimator.variance(means, self.robust)[0] / means.pairs
        flat = 1.0 * (means.flag.astype(int) & Flag.FLAT)
        H = np.where(means.pairs > 0, means.mean, np.nan)
        return [y.T for y in np.broadcast_arrays(H, variance, flat, doubt[:, None])]

    def _addends(self, block: Block) -> list[Floats]:
        assert block.parameters is not None
        segments, columns = self.estimator.segments, np.arange(len(block.starts))
        own = (block.at_wanted(block.positions()) - segments.first) // segments.length
        own = own.clip(0, segments.count - 1)
        by_segment = block.parameters.reshape(len(columns), 4, -1)
        H, length = by_segment[columns, 0, own], np.diff(self.estimator.fractions)[own]
        step = self._steps(block)
        step = np.where((2 * step <= length) & np.isfinite(H), step, np.nan)
        if not self.level:
            return [step * H]
        variance, flat, doubt = (by_segment[columns, i, own] for i in (1, 2, 3))
        variance *= segments.positions * length
        none = np.zeros(H.shape)
        return [step * H, step, step * variance, none, flat, none, step * doubt]

    def _steps(self, block: Block) -> Floats:
        """Return the share of the record between each valid sample and the last one before it."""
        increments, n = self.estimator.increments, self.estimator.segments.stop
        chi, rows = Differences(increments, block), np.arange(block.count)[:, None]
        valid = np.isfinite(chi.x)
        last = shift(np.maximum.accumulate(np.where(valid, rows, -1)), 1, fill=-1)
        counts = valid & (last >= 0) & (rows - last <= self.halo[0])
        if chi.since_gap is not None:
            counts &= rows - last <= chi.since_gap
        if increments.outline is None:
            return block.at_wanted(np.where(counts, (rows - last) / (n - 1), np.nan))
        times = np.transpose([block.times_of(column) for column in range(len(block.starts))])
        steps = (times - np.take_along_axis(times, last, axis=0)) / increments.outline.times[-1]
        return block.at_wanted(np.where(counts, steps, np.nan))

    @property
    def halo(self) -> tuple[int, int]:
        return RUN * self.estimator.increments.scale, 0

    @property
    def sum_count(self) -> int:
        return len(RunningSums._fields) if self.level else 1


def is_unstable(total: Floats, count: Floats, scale: int) -> Bools:
    """Tell where a sum of terms is far outside [0, count], even if all were log terms."""
    variance = count * tau2(np.array(0.5), scale, logs=True)
    return np.maximum(-total, total - count) > 5 * np.sqrt(variance)
