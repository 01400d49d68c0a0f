"""Tests of a constant H, on the means of segments: by CUSUM, and at a given time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._flags import Flag
from xhurst._types import Bools, Floats, Ints
from xhurst.estimators.integrated import is_unstable
from xhurst.estimators.report import series_flag
from xhurst.estimators.segments import SegmentEstimator, SegmentMeans
from xhurst.inference.draws import draw_in_batches, monte_carlo_pvalue

FIELDS = ("statistic", "pvalue", "change_point", "H_before", "H_after", "pairs", "flag")
MIN_SEGMENTS = 8
CURVE_POINTS = 1000
# How far a Brownian maximum on a grid falls short of the true one, in steps' standard deviations.
OVERSHOOT = 0.5826


@dataclass(frozen=True, kw_only=True)
class ConstancyTest:
    """With `draws`, the null law is simulated."""

    estimator: SegmentEstimator
    robust: bool
    draws: int | None = None
    seed: int | None = None

    def finish(self, segments: Floats) -> list[Floats]:
        """Return FIELDS for each series; the change point is the segment at whose end it lies."""
        means = self.estimator.read(segments)
        count, (H, total) = means.pairs, means.pooled()
        cusum, variance, steps = self._cusum(means)
        place = np.argmax(abs(cusum), axis=1)
        peak = cusum[np.arange(len(place)), place]
        statistic, law = abs(peak) / np.sqrt(variance), self._law(means)
        # Segments that all agree to rounding, as in a periodic series, have no spread to test by.
        too_few = law.segments < MIN_SEGMENTS
        undefined = too_few | ~(variance > 1e-24 * total)
        pvalue = law.pvalue(statistic)
        for i in np.flatnonzero(~undefined) if self.draws else []:
            used = count[i] > 0
            drawn = self._simulate(count[i, used], steps[i, used], law.dependence[i])
            pvalue[i] = monte_carlo_pvalue(statistic[i], drawn)
        is_after = np.arange(count.shape[1]) > place[:, None]
        after = np.einsum("ij,ij->i", count, is_after)
        sides = H + peak / (total - after), H - peak / after
        results = (
            statistic,
            pvalue,
            place,
            *refitted_sides(self.estimator, segments, is_after, sides),
        )
        flag = result_flag(self.estimator, means, too_few, undefined)
        return [
            *(np.where(undefined, np.nan, r) for r in results),
            means.valid_pairs(),
            flag.astype(float),
        ]

    def curve(self, alpha: float, segments: Floats) -> list[Floats]:
        """For a figure, return CURVE_POINTS segments, the scaled CUSUM at their ends, and a limit.

        The CUSUM passes the limit exactly where the p-value is under alpha.
        """
        means = self.estimator.read(segments)
        cusum, variance, _ = self._cusum(means)
        count, peak = cusum.shape[1], np.argmax(abs(cusum), axis=1)
        evenly = np.linspace(0, count - 1, CURVE_POINTS - 1).round().astype(int)
        index = np.sort(np.column_stack([np.tile(evenly, (len(peak), 1)), peak]))
        scaled = np.take_along_axis(cusum, index, axis=1).T / np.sqrt(variance)
        return [index.T * 1.0, scaled, self._law(means).limit(alpha)]

    def _cusum(self, means: SegmentMeans) -> tuple[Floats, Floats, Floats]:
        """Return the cumulated departures from the mean, the variance of a total, and its parts."""
        count, (H, total) = means.pairs, means.pooled()
        centred = means.mean - H[:, None]
        weighted = count * centred
        if self.robust:
            law = self._law(means)
            spread = np.einsum("ij,ij->i", weighted, centred) / (law.segments - 1)
            variance = np.maximum(spread, means.least_variance()) * total * law.dependence
            steps = count
        else:
            steps = count * self.estimator.variance(means, robust=False)[0]
            variance = steps.sum(axis=1)
        return np.cumsum(weighted, axis=1, out=weighted), variance, steps

    def _law(self, means: SegmentMeans) -> "_NullLaw":
        H, _ = means.pooled()
        dependence = self.estimator.dependence(H)
        return _NullLaw(
            segments=np.count_nonzero(means.pairs, axis=1),
            dependence=np.ones_like(H) if dependence is None else dependence,
            studentised=self.robust and dependence is not None,
        )

    def _simulate(self, count: Floats, variance: Floats, dependence: float) -> Floats:
        """Draw sup |W(Σ(u)) − u W(Σ(1))| at the segments' ends, scaled as the statistic is."""
        law = []
        for normal in draw_in_batches(self.seed, self.draws or 0, len(count), dependence):
            steps = normal * np.sqrt(variance)
            steps -= steps.sum(axis=1, keepdims=True) * (count / count.sum())
            spread = variance.sum()
            if self.robust:
                spread = steps**2 @ (count.sum() / count) / (len(count) - 1) * dependence
            law.append(abs(np.cumsum(steps, axis=1)).max(axis=1) / np.sqrt(spread))
        return np.concatenate(law)


def refitted_sides(
    estimator: SegmentEstimator, sums: Floats, is_after: Bools, means: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Return H before a change and after it: the segments' means, unless the method has better."""
    found = estimator.refit(sums, is_after.astype(int), 2)
    return means if found is None else (found[0][:, 0], found[0][:, 1])


class _NullLaw(NamedTuple):
    """Kolmogorov's law, for a Brownian bridge that is seen only at the segments' ends."""

    segments: Ints
    dependence: Floats
    # Whether to undo the lighter tail of a statistic whose spread includes the step it measures.
    studentised: bool

    def pvalue(self, statistic: Floats) -> Floats:
        if self.studentised:
            explained = np.minimum(4 * statistic**2 / self._freedom, 1 - 1e-16)
            statistic = np.sqrt(-np.maximum(self._freedom - 1, 0) * np.log1p(-explained)) / 2
        return scipy.special.kolmogorov(statistic + self._overshoot)

    def limit(self, alpha: float) -> Floats:
        """Return the statistic whose p-value is alpha."""
        score = np.maximum(scipy.special.kolmogi(alpha) - self._overshoot, 0)
        if not self.studentised:
            return score
        return np.sqrt(-self._freedom * np.expm1(-4 * score**2 / (self._freedom - 1))) / 2

    @property
    def _freedom(self) -> Floats:
        return (self.segments - 1) / self.dependence

    @property
    def _overshoot(self) -> Floats:
        return OVERSHOOT / np.sqrt(self.segments / self.dependence)


MIN_PER_SIDE = 2  # valid segments; a single one would be far from normal


@dataclass(frozen=True, kw_only=True)
class ComparisonTest:
    """Compares the first `split` segments with the rest. With `draws`, it simulates the law.

    A method that needs long lags fits each side whole. The others compare the segments' means.
    """

    estimator: SegmentEstimator
    split: int
    robust: bool
    draws: int | None = None
    seed: int | None = None

    def finish(self, segments: Floats) -> list[Floats]:
        """Return the FIELDS of `ConstancyTest` for each series, with 0 as the change point."""
        means = self.estimator.read(segments)
        sizes = [np.count_nonzero(side, axis=1) for side in self._sides(means.pairs)]
        too_few = (np.minimum(*sizes) < MIN_PER_SIDE) | (sum(sizes) < MIN_SEGMENTS)
        if sides := self.estimator.compare_sides(segments, self.split, self.robust):
            statistic: Floats = np.abs(sides.after - sides.before) / np.sqrt(sides.variance)
            pvalue, levels = self._normal_pvalue(statistic), sides[:2]
        else:
            statistic, pvalue, levels = self._by_means(means, too_few)
            shape = means.pairs.shape
            is_after = np.broadcast_to(np.arange(shape[1]) >= self.split, shape)
            levels = refitted_sides(self.estimator, segments, is_after, levels)
        undefined = too_few | np.isnan(statistic)
        results = statistic, pvalue, np.zeros(len(statistic)), *levels
        flag = result_flag(self.estimator, means, too_few, undefined)
        return [
            *(np.where(undefined, np.nan, r) for r in results),
            means.valid_pairs(),
            flag.astype(float),
        ]

    def _normal_pvalue(self, statistic: Floats) -> Floats:
        if not self.draws:
            return 2 * scipy.special.ndtr(-statistic)
        law = abs(np.concatenate(list(draw_in_batches(self.seed, self.draws, 1, 1.0)))).ravel()
        return np.array([monte_carlo_pvalue(one, law) for one in statistic])

    def _by_means(
        self, means: SegmentMeans, too_few: Bools
    ) -> tuple[Floats, Floats, tuple[Floats, Floats]]:
        """Return the statistic, its p-value, and the means of the segments on each side."""
        count, (H, total) = means.pairs, means.pooled()
        dependence = self.estimator.dependence(H)
        dependence = np.ones_like(H) if dependence is None else dependence
        model = (
            np.ones_like(count) if self.robust else self.estimator.variance(means, robust=False)[0]
        )
        before, after, unit, spread = self._compare(means.mean, count, model, dependence)
        least = means.least_variance() * dependence * self.robust
        variance, difference = unit * np.maximum(spread, least), abs(after - before)
        # Segments that all agree to rounding, as in a periodic series, have no spread to test by.
        testable = ~too_few & (variance * total > 1e-24)
        statistic = np.where(testable, difference / np.sqrt(variance), np.nan)
        if self.draws:
            pvalue = np.full(len(H), np.nan)
            for i in np.flatnonzero(testable):
                law = self._simulate(self.draws, count[i], model[i], dependence[i])
                pvalue[i] = monte_carlo_pvalue(statistic[i], law)
        elif self.robust:
            # The floor is no estimate from few segments, so it goes with the normal law.
            freedom = (np.count_nonzero(count, axis=1) - 2) / dependence
            by_spread = scipy.special.stdtr(freedom, -difference / np.sqrt(unit * spread))
            pvalue = 2 * np.fmax(by_spread, scipy.special.ndtr(-statistic))
        else:
            pvalue = self._normal_pvalue(statistic)
        return statistic, pvalue, (before, after)

    def _sides(self, y: Floats) -> tuple[Floats, Floats]:
        return y[..., : self.split], y[..., self.split :]

    def _compare(
        self, mean: Floats, count: Floats, model: Floats, dependence: Floats | float
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """Return H before, H after, the variance of their difference, and a factor on that.

        `model` is each segment's variance per term. If `robust`, the spread about the two means
        gives the factor.
        """
        levels, variance, squares = [], 0, 0
        for y, w, v in zip(*map(self._sides, (mean, count, model)), strict=True):
            levels.append((w * y).sum(axis=-1) / w.sum(axis=-1))
            variance += (w * v).sum(axis=-1) / w.sum(axis=-1) ** 2
            squares += (w * (y - levels[-1][:, None]) ** 2).sum(axis=-1)
        spread = squares / (np.count_nonzero(count, axis=-1) - 2) * dependence
        return (
            levels[0],
            levels[1],
            np.asarray(variance),
            spread if self.robust else np.ones_like(spread),
        )

    def _simulate(self, draws: int, count: Floats, model: Floats, dependence: float) -> Floats:
        """Draw the statistic from normal means of segments with these counts."""
        stderr, law = np.sqrt(np.where(count > 0, model / count, 0)), []
        for normal in draw_in_batches(self.seed, draws, len(count), dependence):
            before, after, unit, spread = self._compare(normal * stderr, count, model, dependence)
            law.append(abs(after - before) / np.sqrt(unit * spread))
        return np.concatenate(law)


_PARTS = 16
_MIN_UNTESTED = 64  # samples, as a multiple of the scale; fewer could not show a change


def result_flag(
    estimator: SegmentEstimator, means: SegmentMeans, too_few: Bools, undefined: Bools
) -> Ints:
    """Return `series_flag`, with the checks on what was left out and on the pilot."""
    flag = series_flag(means.flag, too_few, undefined) & ~Flag.PARTLY_TESTED.value
    flag |= Flag.PARTLY_TESTED.where(~undefined & _has_untested_part(estimator, means))
    if estimator.has_pilot:
        totals, counts = np.cumsum(means.mean * means.pairs, axis=1), np.cumsum(means.pairs, axis=1)
        failed = is_unstable(totals, counts, estimator.increments.scale)
        flag |= Flag.UNSTABLE_PILOT.where(np.asarray(failed.any(axis=1)))
    return flag


def _has_untested_part(estimator: SegmentEstimator, means: SegmentMeans) -> Bools:
    """Tell whether some sixteenth of the time holds data, but hardly any gave an estimate."""
    count = means.pairs.shape[1]
    starts = np.unique(np.arange(_PARTS) * count // _PARTS)
    lost = (means.flag.astype(np.int16) & Flag.PARTLY_TESTED.value) > 0
    if not lost.any():
        return np.zeros(len(lost), bool)
    each = lost, means.pairs > 0, lost * np.diff(estimator.fractions)
    lost, kept, time = (np.add.reduceat(1.0 * y, starts, axis=1) for y in each)
    untested = (lost > 3 * kept) & (2 * lost >= np.diff(starts, append=count))
    least = max(0.75 / _PARTS, _MIN_UNTESTED * estimator.increments.scale / estimator.segments.stop)
    return (time * untested).sum(axis=1) >= least
