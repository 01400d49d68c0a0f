"""The CUSUM test of a constant H, on the means of the segments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._types import Bools, Floats, Ints
from xhurst.estimators.segments import SegmentMeans, SegmentMethod
from xhurst.inference.draws import draw_in_batches, monte_carlo_pvalue
from xhurst.inference.flags import result_flag

FIELDS = ("statistic", "pvalue", "change_point", "H_before", "H_after", "pairs", "flag")
MIN_SEGMENTS = 8
CURVE_POINTS = 1000
# How far a Brownian maximum on a grid falls short of the true one, in steps' standard deviations.
OVERSHOOT = 0.5826


@dataclass(frozen=True, kw_only=True)
class ConstancyTest:
    """With `draws`, the null law is simulated."""

    terms: SegmentMethod
    robust: bool
    draws: int | None = None
    seed: int | None = None

    def finish(self, segments: Floats) -> list[Floats]:
        """Return FIELDS for each series; the change point is the segment at whose end it lies."""
        means = self.terms.read(segments)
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
        results = statistic, pvalue, place, *refitted_sides(self.terms, segments, is_after, sides)
        flag = result_flag(self.terms, means, too_few, undefined)
        return [*(np.where(undefined, np.nan, r) for r in results), total, flag.astype(float)]

    def curve(self, alpha: float, segments: Floats) -> list[Floats]:
        """For a figure, return CURVE_POINTS segments, the scaled CUSUM at their ends, and a limit.

        The CUSUM passes the limit exactly where the p-value is under alpha.
        """
        means = self.terms.read(segments)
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
            steps = count * self.terms.variance(means, robust=False)[0]
            variance = steps.sum(axis=1)
        return np.cumsum(weighted, axis=1, out=weighted), variance, steps

    def _law(self, means: SegmentMeans) -> "_NullLaw":
        H, _ = means.pooled()
        dependence = self.terms.dependence(H)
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
    terms: SegmentMethod, sums: Floats, is_after: Bools, means: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Return H before a change and after it: the segments' means, unless the method has better."""
    found = terms.refit(sums, is_after.astype(int), 2)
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
