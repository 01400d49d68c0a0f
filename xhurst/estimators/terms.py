"""The terms y_t of the integrated estimator, and their mean over each segment."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Segments, Slots
from xhurst.engine.summaries import Summariser, Sums
from xhurst.engine.tiles import Block, Tile, delayed
from xhurst.estimators.covariance import tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.increments import Increments
from xhurst.estimators.overall import Errors, Estimate, Overall
from xhurst.estimators.pairs import usual_length
from xhurst.estimators.tapers import Tapers, tapers

VARIANCES = ("robust", "gaussian")


class Summary(NamedTuple):
    """What is kept of each segment, along axis 1. A missing segment has 0 as mean and count."""

    mean: Floats
    pairs: Floats
    flag: Floats
    logs: Floats  # the number of log terms
    fine: Floats  # Σχ²

    def pooled(self) -> tuple[Floats, Floats]:
        """Return the mean of all terms and their number."""
        count = self.pairs.sum(axis=1)
        return np.einsum("ij,ij->i", self.mean, self.pairs) / count, count


@dataclass(frozen=True, kw_only=True)
class Terms(Summariser):
    """A method of the integrated estimator, and so of the tests."""

    increments: Increments
    segments: Segments
    width: int = 4  # how many leading fields of a Summary to keep: the tests need no more

    logs: ClassVar[bool] = False  # whether the terms have the variance τ²_log
    per_segment: ClassVar[bool] = False  # whether each term is its segment's mean
    has_pilot: ClassVar[bool] = False  # whether the terms lean on an earlier fit, which can fail
    test_variance: ClassVar[str] = "gaussian"  # the constancy test's default

    @abstractmethod
    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        """Return the summary and the terms, NaN where invalid; if `per_segment`, 1 for each."""

    @staticmethod
    def usual_length(N: int, k: int) -> int:
        """Return the default length of a segment, for N positions at scale k."""
        return usual_length(N, k)

    def variance(self, summary: Summary, robust: bool) -> tuple[Floats, Floats]:
        """Do as `term_variance`, for this method's terms."""
        return term_variance(summary, self.increments.scale, robust)

    def dependence(self, H: Floats) -> Floats | None:
        """Return how many segments are worth one independent one; None if they count as such."""
        return None

    @property
    def tapers(self) -> Tapers:
        """The lags behind a segment's mean, and how they are summed."""
        return tapers(self.increments.scale, self.segments.length, 2, tapered=False)

    @property
    def lead(self) -> int:
        """How many samples after a segment's end count in it."""
        return 0

    @property
    def halo(self) -> tuple[int, int]:
        """How far the terms of a segment reach, from its first position."""
        return self.increments.first, 2 * self.segments.length

    @property
    def period(self) -> int:
        """The length of the blocks of the method's window sums, where their place matters."""
        return 1

    @property
    def light(self) -> bool:
        """Whether the method works without arrays of the tile's size."""
        return False

    def summarise(self, block: Block) -> Floats:
        """Return the leading fields of the Summary of each segment that begins in the block."""

        def work(tile: Tile) -> tuple[Floats, ...]:
            summary, _ = self.evaluate(tile, Slots(self.segments, tile))
            return summary[: self.width]

        return self.segments.reduce(
            block, work, fields=self.width, halo=self.halo, period=self.period, light=self.light
        )


class _Additive(NamedTuple):
    """A Summary in a form that can be added over series."""

    total: Floats
    pairs: Floats
    flats: Floats
    zeros: Floats
    logs: Floats
    fine: Floats

    @classmethod
    def of(cls, summary: Summary) -> "_Additive":
        mean, pairs, flag, logs, fine = summary
        flats, zeros = (
            1.0 * (flag.astype(np.int16) & bit) for bit in (Flag.FLAT, Flag.ZEROS_DROPPED)
        )
        return cls(mean * pairs, pairs, flats, zeros, logs, fine)

    def summary(self) -> Summary:
        flag = Flag.FLAT.where(self.flats > 0) | Flag.ZEROS_DROPPED.where(self.zeros > 0)
        mean = self.total / np.maximum(self.pairs, 1)
        return Summary(mean, self.pairs, flag.astype(float), self.logs, self.fine)


class MeanOfTerms(Overall):
    """One H per series, as the mean of a method's terms."""

    terms: ClassVar[type[Terms]]
    pools_squares = False

    @property
    def width(self) -> int:
        return len(_Additive._fields)

    def summarise(self, block: Block) -> Floats:
        terms = self.terms(
            increments=self.increments, segments=self.segments, width=len(Summary._fields)
        )
        return np.stack(_Additive.of(Summary(*terms.summarise(block))))

    def estimate(self, sums: Sums) -> Estimate:
        summary, k = _Additive(*sums.segments).summary(), self.increments.scale
        H, pairs = summary.pooled()

        def errors() -> Errors:
            variance, empirical = term_variance(summary, k, robust=True)
            return Errors(
                gaussian=tau2(H, k, self.logs) / pairs,
                robust=(variance * summary.pairs).sum(axis=1) / pairs**2,
                freedom=freedom(empirical.sum(axis=1)),
                phi1=summary.fine.sum(axis=1) / pairs,
                notes=summary.flag,
            )

        return Estimate(H, pairs, errors)


def as_summary(fields: Floats) -> Summary:
    """Complete the leading fields of a Summary with zeros."""
    absent = len(Summary._fields) - len(fields)
    return Summary(*fields, *[np.broadcast_to(0.0, fields.shape[1:])] * absent)


def term_variance(summary: Summary, scale: int, robust: bool) -> tuple[Floats, Floats]:
    """Return each segment's long-run variance per term, and 1 where it is an empirical one.

    The robust one comes from the differences to the adjacent segments. A segment without any
    takes the Gaussian one, τ² at the mean of H over it and two segments on each side.
    """
    mean, count = summary.mean, summary.pairs
    sides, variance = np.zeros(mean.shape), np.zeros(mean.shape)
    if robust:
        before, after = count[:, :-1], count[:, 1:]
        both = before * after
        steps = np.diff(mean, axis=1) ** 2 * both / np.maximum(before + after, 1)
        for part in np.s_[:, :-1], np.s_[:, 1:]:
            variance[part] += steps
            sides[part] += both > 0
        variance /= np.maximum(sides, 1)
    modelled = (sides == 0) & (count > 0)
    if modelled.any():
        H = nearby_mean(summary)[modelled]
        share = summary.logs[modelled] / count[modelled]
        variance[modelled] = (1 - share) * tau2(H, scale) + share * tau2(H, scale, logs=True)
    return variance, np.minimum(sides, 1)


def nearby_mean(summary: Summary) -> Floats:
    """Return the mean of H over each segment and two on each side."""
    sums = summary.mean * summary.pairs, summary.pairs
    total, count = (sum(delayed(y, i, 0.0) for i in range(-2, 3)) for y in sums)
    return np.asarray(total) / count


def freedom(segments: Floats) -> Floats:
    """Return the degrees of freedom of a variance from differences, which overlap in pairs."""
    return np.where(segments > 0, np.maximum(2 * segments / 3, 1), 0)
