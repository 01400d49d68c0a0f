"""The CUSUM test of a constant H, on the means of the segments."""

from dataclasses import dataclass

import numpy as np
import scipy

from xhurst._types import Bools, Floats
from xhurst.estimators.segments import SegmentMethod
from xhurst.inference.draws import draw
from xhurst.inference.flags import result_flag

FIELDS = ("statistic", "pvalue", "change_point", "H_before", "H_after", "pairs", "flag")
MIN_SEGMENTS = 8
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
        count = means.pairs
        H, total = means.pooled()
        K = np.count_nonzero(count, axis=1)
        centred = means.mean - H[:, None]
        weighted = count * centred
        dependence = self.terms.dependence(H)
        factor = np.ones_like(H) if dependence is None else dependence
        if self.robust:
            spread = np.einsum("ij,ij->i", weighted, centred) / (K - 1)
            variance = np.maximum(spread, means.least_variance()) * total * factor
            steps = count
        else:
            steps = count * self.terms.variance(means, robust=False)[0]
            variance = steps.sum(axis=1)
        cusum = np.cumsum(weighted, axis=1, out=weighted)
        place = np.argmax(np.abs(cusum, out=centred), axis=1)
        peak = cusum[np.arange(len(place)), place]
        statistic = abs(peak) / np.sqrt(variance)
        # Segments that all agree to rounding, as in a periodic series, have no spread to test by.
        too_few = K < MIN_SEGMENTS
        undefined = too_few | ~(variance > 1e-24 * total)
        if self.draws:
            pvalue = np.full(len(place), np.nan)
            for i in np.flatnonzero(~undefined):
                used = count[i] > 0
                law = self._simulate(self.draws, count[i, used], steps[i, used], factor[i])
                pvalue[i] = (1 + np.count_nonzero(law >= statistic[i])) / (1 + self.draws)
        else:
            score = statistic
            if self.robust and dependence is not None:
                score = _normal_score(statistic, (K - 1) / dependence)
            pvalue = scipy.special.kolmogorov(score + OVERSHOOT / np.sqrt(K / factor))
        is_after = np.arange(count.shape[1]) > place[:, None]
        after = np.einsum("ij,ij->i", count, is_after)
        sides = H + peak / (total - after), H - peak / after
        results = statistic, pvalue, place, *refitted_sides(self.terms, segments, is_after, sides)
        flag = result_flag(self.terms, means, too_few, undefined)
        return [*(np.where(undefined, np.nan, r) for r in results), total, flag.astype(float)]

    def _simulate(self, draws: int, count: Floats, variance: Floats, dependence: float) -> Floats:
        """Draw sup |W(Σ(u)) − u W(Σ(1))| at the segments' ends, scaled as the statistic is."""
        rng, batch, law = np.random.default_rng(self.seed), max(1, (1 << 18) // len(count)), []
        for done in range(0, draws, batch):
            steps = draw(rng, (min(batch, draws - done), len(count)), dependence) * np.sqrt(
                variance
            )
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


def _normal_score(statistic: Floats, freedom: Floats) -> Floats:
    """Undo the lighter tail of a statistic whose spread includes the step that it measures."""
    explained = np.minimum(4 * statistic**2 / freedom, 1 - 1e-16)
    return np.sqrt(-np.maximum(freedom - 1, 0) * np.log1p(-explained)) / 2
