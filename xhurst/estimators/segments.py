"""Estimates of H in short segments, from which the integral of H, the tests and changes are made.

A method gives a term y_t for each valid pair, with E y_t ≈ H(t). The term is often just the
estimate of its segment. Only the mean and the number of each segment's terms are kept.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst.engine.blocks import Block, shift
from xhurst.engine.cells import BlockSegments, PerSegment, Reduction, Segments
from xhurst.estimators.auto import tuning
from xhurst.estimators.cells import default_segment_length, segments_of_pairs
from xhurst.estimators.increments import Differences, Increments
from xhurst.estimators.overall import (
    OverallErrors,
    OverallEstimate,
    OverallEstimator,
)
from xhurst.estimators.tapers import SegmentVariances, Tapers, tapers
from xhurst.estimators.theory import tau2

VARIANCES = ("robust", "gaussian")


class SegmentMeans(NamedTuple):
    """What is kept of each segment. One without an estimate has 0 as its mean and count."""

    mean: Floats
    pairs: Floats  # the number of terms
    flag: Floats  # PARTLY_TESTED marks one that holds data, but has no estimate
    logs: Floats  # how many of them are logarithms of single pairs
    fine: Floats  # Σχ²
    posterior_variance: Floats | float = 0.0  # times the number of terms, if the method has one
    bridged: Floats | float = 0.0  # how many of the terms stand for pairs that holes have broken

    @classmethod
    def from_leading(cls, fields: Floats) -> "SegmentMeans":
        """Complete the leading fields with zeros."""
        absent = len(cls._fields) - len(fields)
        return cls(*fields, *[np.broadcast_to(0.0, fields.shape[1:])] * absent)

    def pooled(self) -> tuple[Floats, Floats]:
        """Return the mean of all terms and their number, for the shape (series, segment)."""
        count = self.pairs.sum(axis=1)
        return np.einsum("ij,ij->i", self.mean, self.pairs) / count, count

    def valid_pairs(self) -> Floats:
        """Return the number in each series."""
        return (self.pairs - self.bridged).sum(axis=1)

    def least_variance(self) -> Floats:
        """Return a floor for each series' variance per term, if that comes from few segments.

        The posterior variance also holds the doubt about the distortion. So the floor keeps a
        change in the distortion from passing for one in H.
        """
        total = np.broadcast_to(self.posterior_variance, self.mean.shape).sum(axis=1)
        return tuning.MIN_POSTERIOR_SHARE * total / np.count_nonzero(self.pairs, axis=1)

    def nearby_mean(self, axis: int) -> Floats:
        """Return the mean of H over each segment and two on each side."""
        sums = (np.moveaxis(y, axis, 0) for y in (self.mean * self.pairs, self.pairs))
        total, count = (np.sum([shift(y, i, 0.0) for i in range(-2, 3)], axis=0) for y in sums)
        return np.moveaxis(total / count, 0, axis)


class Sides(NamedTuple):
    """H before a given time and from it on."""

    before: Floats
    after: Floats
    variance: Floats  # of their difference


@dataclass(frozen=True, kw_only=True)
class SegmentEstimator(ABC):
    """What the tests, `changes` and `integrated` need of a method."""

    increments: Increments
    segments: Segments

    # Whether each pair has a term of its own, of which some are logarithms of single pairs.
    single_terms: ClassVar[bool] = False
    has_pilot: ClassVar[bool] = False  # whether the terms use an earlier fit, which can fail
    few_segments: ClassVar[bool] = False  # so few that a change must be placed within one
    length_unit: ClassVar[int] = 0  # if a segment must be a multiple of so many scales
    default_length = staticmethod(default_segment_length)

    @abstractmethod
    def means(self) -> PerSegment:
        """Return the sums to take in each segment."""

    def read(self, sums: Floats) -> SegmentMeans:
        """Turn those sums, of the shape (field, series, segment), into the segments' means."""
        return SegmentMeans.from_leading(sums)

    def read_with_doubt(self, sums: Floats) -> tuple[SegmentMeans, Floats]:
        """Do as `read`, where the level of H matters and not only its changes.

        Also return the standard deviation of an error that all of a series' segments share.
        """
        return self.read(sums), np.zeros(sums.shape[1])

    def refit(self, sums: Floats, regime: Ints, count: int) -> tuple[Floats, Floats] | None:
        """Given each segment's regime, return their H and its standard error, or None.

        With None, the mean of a regime's segments serves.
        """
        return None

    def compare_sides(self, sums: Floats, split: int, robust: bool) -> Sides | None:
        """Fit the first `split` segments together, and the rest, or return None as `refit` does."""
        return None

    def variance(self, means: SegmentMeans, robust: bool, axis: int = 1) -> tuple[Floats, Floats]:
        """Do as `term_variance`, for this method's terms."""
        return term_variance(means, self.increments.scale, robust, axis)

    def dependence(self, H: Floats) -> Floats | None:
        """Return how many segments count as one independent one; None if they are independent."""
        return None

    @property
    def fractions(self) -> Floats:
        """The segments' edges in u. Sample i of n is at u = i / n, or if uneven at its time."""
        edges, outline = self.segments.edges(), self.increments.outline
        if outline is None:
            return (edges + 0.5) / self.segments.stop
        return outline.share_before(edges - 0.5, self.segments.stop)

    @property
    @abstractmethod
    def longest_lag(self) -> int:
        """The longest lag behind a segment's mean."""

    @property
    @abstractmethod
    def variances(self) -> SegmentVariances:
        """How the variance of the segments' means depends on H."""


@dataclass(frozen=True, kw_only=True)
class ShortSegments(SegmentEstimator):
    """A method that needs only the samples near a segment, so that its segments can be short."""

    @abstractmethod
    def estimate(
        self, chi: Differences, segments: BlockSegments
    ) -> tuple[SegmentMeans, Floats | None]:
        """Return the segments' means. With `single_terms`, also each term, or NaN for none."""

    @property
    def longest_lag(self) -> int:
        return self.tapers.longest

    @property
    def variances(self) -> SegmentVariances:
        return self.tapers.variances

    @property
    def tapers(self) -> Tapers:
        """The lags behind a segment's mean, and how they are summed."""
        return tapers(self.increments.scale, self.segments.length, 2, tapered=False)

    @property
    def reach(self) -> tuple[int, int]:
        """How many samples a segment's terms need before the segment, and after it."""
        return self.increments.pair_reach, 0

    @property
    def period(self) -> int:
        """The period of the method's window sums, where it matters to their rounding."""
        return 1

    def differences(self, block: Block) -> Differences:
        increments = self.increments
        return Differences(increments.unbridged() if self.single_terms else increments, block)

    def means(self, fields: int | None = None) -> PerSegment:
        """The leading fields of SegmentMeans: by default, those that the tests need."""
        fields = fields or (4 if self.single_terms else 3)
        return PerSegment(
            formula=partial(self._means, fields),
            fields=fields,
            segments=self.segments,
            reach=self.reach,
            period=self.period,
        )

    def _means(self, fields: int, block: Block) -> list[Floats]:
        chi, segments = self.differences(block), self.segments.in_block(block)
        means, _ = self.estimate(chi, segments)
        if fields > 2 and not means.pairs.all():
            lost = (means.pairs == 0) & (segments.sum(np.isfinite(chi.x)) > 0)
            means = means._replace(flag=means.flag + Flag.PARTLY_TESTED.where(lost))
        return [np.asarray(field) for field in means[:fields]]


def term_variance(
    means: SegmentMeans, scale: int, robust: bool, axis: int = 1
) -> tuple[Floats, Floats]:
    """Return each segment's long-run variance per term, and 1 where that is an empirical one.

    The robust variance comes from the differences to the adjacent segments. A segment without a
    neighbour takes the Gaussian variance, which is τ² at the mean of H around it.
    """
    mean, count = means.mean, means.pairs
    neighbours, variance = np.zeros(mean.shape), np.zeros(mean.shape)
    if robust:
        earlier, later = ((*[slice(None)] * axis, part) for part in (np.s_[:-1], np.s_[1:]))
        both = count[earlier] * count[later]
        steps = np.diff(mean, axis=axis) ** 2 * both / np.maximum(count[earlier] + count[later], 1)
        for side in earlier, later:
            variance[side] += steps
            neighbours[side] += both > 0
        variance /= np.maximum(neighbours, 1)
    modelled = (neighbours == 0) & (count > 0)
    if modelled.any():
        H, share = means.nearby_mean(axis)[modelled], means.logs[modelled] / count[modelled]
        variance[modelled] = (1 - share) * tau2(H, scale) + share * tau2(H, scale, logs=True)
    return variance, np.minimum(neighbours, 1)


def freedom_of_differences(segments: Floats) -> Floats:
    """Return the degrees of freedom of a variance from differences, which overlap in pairs."""
    return np.where(segments > 0, np.maximum(2 * segments / 3, 1), 0)


class MeanOfSegments(OverallEstimator):
    """For `overall`: the mean of a method's terms over the whole series."""

    in_segments: ClassVar[type[ShortSegments]]
    pools_squares = False

    @property
    def sums(self) -> list[Reduction]:
        segments = segments_of_pairs(self.increments, self.n)
        estimator = self.in_segments(increments=self.increments, segments=segments)
        formula = partial(self._additive_fields, estimator)
        return [PerSegment(formula=formula, fields=6, segments=segments, reach=estimator.reach)]

    @staticmethod
    def _additive_fields(estimator: ShortSegments, block: Block) -> list[Floats]:
        """Return SegmentMeans in a form that `pool` can add up over series."""
        chi, segments = estimator.differences(block), estimator.segments.in_block(block)
        means, _ = estimator.estimate(chi, segments)
        flats, zeros = (
            1.0 * (means.flag.astype(int) & bit) for bit in (Flag.FLAT, Flag.ZEROS_DROPPED)
        )
        return [means.mean * means.pairs, means.pairs, flats, zeros, means.logs, means.fine]

    def estimate(self, *sums: Floats) -> OverallEstimate:
        total, count, flats, zeros, log_terms, fine = sums[0]
        flag = Flag.FLAT.where(flats > 0) | Flag.ZEROS_DROPPED.where(zeros > 0)
        means = SegmentMeans(total / np.maximum(count, 1), count, 1.0 * flag, log_terms, fine)
        (H, pairs), k = means.pooled(), self.increments.scale
        if not self.level:
            return OverallEstimate(H, pairs)

        variance, empirical = term_variance(means, k, robust=True)
        errors = OverallErrors(
            gaussian=tau2(H, k, self.in_segments.single_terms) / pairs,
            robust=(variance * count).sum(axis=1) / pairs**2,
            freedom=freedom_of_differences(empirical.sum(axis=1)),
            mean_square=fine.sum(axis=1) / pairs,
            segment_flags=means.flag,
        )
        return OverallEstimate(H, pairs, errors=errors)
