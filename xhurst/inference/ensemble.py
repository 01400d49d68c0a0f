"""The weighted mean of many series' estimates of H: in each segment, and in each window.

Each member gives terms that are only added up, so any number of members can stream past. With
weights w that add up to 1, sampling errors s and a common correlation ρ, the mean has the variance

    ρ (Σ w s)² + (1 − ρ) Σ w² s²

ρ is measured on the differences between adjacent segments. The doubt about a distortion may be the
same in all members, so it is averaged as a standard deviation, and does not fall.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst.engine.cells import PerSegment
from xhurst.estimators.auto.in_segments import AutoSegments
from xhurst.estimators.auto.learning import agreement, chance_of_change
from xhurst.estimators.auto.tuning import UNSHARED_IF_CHANGED
from xhurst.estimators.local import Band
from xhurst.estimators.report import Report, report
from xhurst.estimators.segments import SegmentEstimator, SegmentMeans, freedom_of_differences
from xhurst.estimators.tapers import SegmentVariances

# With ν degrees of freedom, Student's law needs about 1 + this / ν times the variance to reach as
# far as three standard deviations of a normal, which is about where bands end.
_STUDENT_MARGIN = 5


def variance_of_mean(correlation: Floats, errors: Floats, squares: Floats) -> Floats:
    """Return it from Σ w s and Σ w² s²."""
    return correlation * errors**2 + (1 - correlation) * squares


def _has(flag: Floats, bit: Flag) -> Floats:
    return 1.0 * ((flag.astype(np.int16) & bit.value) > 0)


# Segments


class SegmentTerms(NamedTuple):
    """What a member adds in each segment. There it has the weight a = w · its share of pairs."""

    weight: Floats  # a
    departure: Floats  # a · (H less the member's own mean)
    error: Floats  # a s, for terms of variance 1
    square: Floats  # a² s²
    logs: Floats  # a · the share of terms that are logarithms
    posterior_variance: Floats  # a · that of a term
    pairs: Floats
    flat: Floats
    zeros_dropped: Floats
    untested: Floats
    # Of u, which is the difference to the next segment over its root mean square.
    step: Floats  # w u
    step_square: Floats  # w² u²
    step_weight: Floats  # w, where there is a u
    step_weight_square: Floats
    # Of the whole series, and so the same in every segment.
    member_weight: Floats  # w, unless the series is empty
    mean: Floats  # w H
    doubt: Floats  # w · the standard deviation of the error that all its segments share
    agreement: Floats  # w · the evidence that its distortion stays the same

    def correlation(self, margin: float = 0.0) -> Floats:
        """Return ρ. With no two members that overlap, it is 1."""
        freedom = freedom_of_differences(1.0 * np.count_nonzero(self.step_weight, axis=1))
        products = self.step**2 * (1 + margin / freedom)[:, None] - self.step_square
        possible = (self.step_weight**2 - self.step_weight_square).sum(axis=1)
        overlap = possible > 1e-9 * self.step_weight_square.sum(axis=1)
        return np.where(overlap, np.clip(products.sum(axis=1) / possible, 0, 1), 1)

    def independent_members(self) -> Floats:
        """Return how many independent members would make the mean as precise."""
        variance = variance_of_mean(self.correlation()[:, None], self.error, self.square)
        return (self.error**2).sum(axis=1) / variance.sum(axis=1)

    def over_members(self, total: Floats) -> Floats:
        """Return the weighted mean of something that belongs to whole series."""
        return total[:, 0] / self.member_weight[:, 0]


@dataclass(frozen=True, kw_only=True)
class PooledSegments(SegmentEstimator):
    """The segments of a mean of series, which the tests and `changes` take for one series'.

    Its sums are the SegmentTerms. Each member is taken about its own mean, so that one which starts
    late or stops early does not make a change by having another H.
    """

    member: SegmentEstimator

    @classmethod
    def of(cls, member: SegmentEstimator) -> "PooledSegments":
        return cls(increments=member.increments, segments=member.segments, member=member)

    def means(self) -> PerSegment:
        return self.member.means()

    def read_members(self, sums: Floats) -> list[Floats]:
        """Return each member's SegmentMeans, doubt and agreement, as (segment, series)."""
        means, doubt = self.member.read_with_doubt(sums)
        agreed: Floats = np.zeros(len(doubt))
        if isinstance(self.member, AutoSegments):
            half = np.arange(self.segments.count) * 2 // self.segments.count
            agreed = agreement(self.member.joined(sums, np.tile(half, (len(doubt), 1)), 2))
        fields = *means, np.nan_to_num(doubt)[:, None], agreed[:, None]
        return [np.broadcast_to(field, means.mean.shape).T for field in fields]

    @staticmethod
    def terms(w: Floats, *fields: Floats) -> SegmentTerms:
        """From the fields of `read_members`, with the segments along their first axis."""
        means, (doubt, agreed), counts = SegmentMeans(*fields[:-2]), fields[-2:], w > 0
        H, n, flag = means.mean, means.pairs, means.flag
        w, per_pair = w * n.any(axis=0), np.where(n > 0, 1 / n, 0)
        a = w * n / np.maximum(n.max(axis=0), 1)
        mean = (H * n).sum(axis=0) / np.maximum(n.sum(axis=0), 1)

        both = np.concatenate([(n[1:] > 0) & (n[:-1] > 0), np.zeros_like(n[:1], bool)])
        u = (np.roll(H, -1, axis=0) - H) / np.sqrt(np.roll(per_pair, -1, axis=0) + per_pair)
        u = np.where(both, u, 0)
        u = np.nan_to_num(u / np.sqrt((u**2).sum(axis=0) / both.sum(axis=0)))
        return SegmentTerms(
            weight=a,
            departure=a * (H - mean),
            error=a * np.sqrt(per_pair),
            square=a**2 * per_pair,
            logs=a * means.logs * per_pair,
            posterior_variance=a * means.posterior_variance,
            pairs=counts * (n - means.bridged),
            flat=counts * _has(flag, Flag.FLAT),
            zeros_dropped=counts * _has(flag, Flag.ZEROS_DROPPED),
            untested=counts * _has(flag, Flag.PARTLY_TESTED),
            step=w * u,
            step_square=(w * u) ** 2,
            step_weight=w * both,
            step_weight_square=w**2 * both,
            member_weight=w,
            mean=w * mean,
            doubt=w * doubt,
            agreement=w * agreed,
        )

    def read(self, sums: Floats) -> SegmentMeans:
        """A segment's `pairs` are as many as would make one series as precise as the mean."""
        terms = SegmentTerms(*sums)
        kept = terms.weight > 0

        def mean(total: Floats) -> Floats:
            return np.where(kept, total / terms.weight, 0)

        variance = variance_of_mean(terms.correlation()[:, None], terms.error, terms.square)
        pairs = np.where(kept, terms.weight**2 / variance, 0)
        flag = Flag.FLAT.where(terms.flat > 0) | Flag.ZEROS_DROPPED.where(terms.zeros_dropped > 0)
        flag |= Flag.PARTLY_TESTED.where((terms.untested > 0) & ~kept)
        # A change in the distortion of all members moves their mean as far as it moves each.
        undiluted = 1 + self._chance_of_change(terms) * (terms.independent_members() - 1)
        return SegmentMeans(
            mean=np.where(kept, mean(terms.departure) + terms.over_members(terms.mean)[:, None], 0),
            pairs=pairs,
            flag=flag.astype(np.float64),
            logs=mean(terms.logs) * pairs,
            fine=np.zeros(kept.shape),
            posterior_variance=mean(terms.posterior_variance) * np.nan_to_num(undiluted)[:, None],
        )

    def totals(self, sums: Floats) -> list[Floats]:
        """Return the members' number of pairs, and their mean doubt."""
        terms = SegmentTerms(*sums)
        return [terms.pairs.sum(axis=1), terms.over_members(terms.doubt)]

    def for_curve(self, sums: Floats) -> list[Floats]:
        """Return the fields of Ensemble."""
        terms = SegmentTerms(*sums)
        correlation = terms.correlation(_STUDENT_MARGIN)
        return [correlation, terms.member_weight[:, 0], self._chance_of_change(terms)]

    def _chance_of_change(self, terms: SegmentTerms) -> Floats:
        """Return the chance that the members' distortion differs between the record's halves."""
        evidence = np.nan_to_num(terms.over_members(terms.agreement) * terms.independent_members())
        return chance_of_change(evidence) * isinstance(self.member, AutoSegments)

    def variance(self, means: SegmentMeans, robust: bool, axis: int = 1) -> tuple[Floats, Floats]:
        return self.member.variance(means, robust, axis)

    def dependence(self, H: Floats) -> Floats | None:
        return self.member.dependence(H)

    @property
    def few_segments(self) -> bool:  # type: ignore[override]
        return self.member.few_segments

    @property
    def longest_lag(self) -> int:
        return self.member.longest_lag

    @property
    def variances(self) -> SegmentVariances:
        return self.member.variances


# Windows

# With this band, a member's upper end lies one sampling error over its H.
MEMBER_BAND = Band(sampling=1.0, shared=0.0)


class Ensemble(NamedTuple):
    """What the error of a mean curve needs of the members' whole series."""

    correlation: Floats
    weight: Floats  # of all that are not empty
    chance_of_change: Floats  # in their distortion


class CurveTerms(NamedTuple):
    """What a member adds at each time at which it has an estimate."""

    weight: Floats  # w
    H: Floats  # w H
    weight_square: Floats
    H_square: Floats  # w H²
    error: Floats  # w s
    square: Floats  # w² s²
    doubt: Floats  # w · the rest of the standard error
    sigma: Floats
    # Also where it has none:
    pairs: Floats
    flat: Floats
    zeros_dropped: Floats
    degree_lowered: Floats


def curve_terms(w: Floats, H: Floats, *errors: Floats) -> tuple[Floats, ...]:
    """Return CurveTerms from a Report with MEMBER_BAND. From H alone, return the first two."""
    found, counts = np.isfinite(H), w > 0
    w = w * found
    if not errors:
        return w, np.where(found, w * H, 0)
    member = Report(*(np.nan_to_num(field) for field in (H, *errors)))
    s = np.maximum(member.upper - member.H, 0)
    return CurveTerms(
        weight=w,
        H=w * member.H,
        weight_square=w**2,
        H_square=w * member.H**2,
        error=w * s,
        square=(w * s) ** 2,
        doubt=w * np.sqrt(np.maximum(member.stderr**2 - s**2, 0)),
        sigma=w * member.sigma,
        pairs=counts * member.pairs,
        flat=counts * _has(member.flag, Flag.FLAT),
        zeros_dropped=counts * _has(member.flag, Flag.ZEROS_DROPPED),
        degree_lowered=counts * _has(member.flag, Flag.DEGREE_LOWERED),
    )


def mean_curve(clip: bool, samples: Floats, weight: Floats, total: Floats) -> list[Floats]:
    """Return H alone. `samples` counts the members that have one at each time."""
    H = np.where(samples > 0, total / weight, np.nan)
    return [np.clip(H, 0, 1) if clip else H]


def full_mean_curve(band: Band, clip: bool, samples: Floats, *fields: Floats) -> Report:
    """Return the mean with its errors, from the fields of Ensemble and the sums of CurveTerms."""
    ensemble, terms = Ensemble(*fields[:3]), CurveTerms(*fields[3:])
    (H,), w = mean_curve(False, samples, terms.weight, terms.H), terms.weight
    doubt = (terms.doubt / w) ** 2
    sampling = variance_of_mean(ensemble.correlation, terms.error, terms.square) / w**2
    # Where some members are absent, the others are only a sample of them.
    spread = np.maximum(terms.H_square / w - H**2, 0)
    sampling += spread * terms.weight_square / w**2 * np.maximum(1 - w / ensemble.weight, 0)
    # A change in the distortion of all members moves their mean as far as it moves each.
    of_each = doubt + (terms.error / w) ** 2
    unshared = np.maximum(sampling, UNSHARED_IF_CHANGED * ensemble.chance_of_change * of_each)
    variance = np.maximum(sampling + doubt, unshared)

    flag: Ints = Flag.MISSING_SAMPLE.where(samples == 0)
    flag |= Flag.TOO_FEW_PAIRS.where((w == 0) & (terms.flat == 0) & (samples > 0))
    flag |= Flag.FLAT.where((w == 0) & (terms.flat > 0))
    flag |= Flag.ZEROS_DROPPED.where(terms.zeros_dropped > 0)
    flag |= Flag.DEGREE_LOWERED.where(terms.degree_lowered > 0)
    out = report(H, variance, H, terms.pairs, flag, band.quantile(variance, unshared), clip)
    return out._replace(sigma=np.where(np.isnan(H), np.nan, terms.sigma / w))
