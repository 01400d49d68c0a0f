"""The test of a change at a given time: a two-sample t test on the means of the segments."""

from dataclasses import dataclass

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst.estimators.segments import SegmentMethod
from xhurst.inference.constancy import MIN_SEGMENTS, refitted_sides
from xhurst.inference.draws import draw_in_batches, monte_carlo_pvalue
from xhurst.inference.flags import result_flag

MIN_PER_SIDE = 2  # valid segments; a single one would be far from normal


@dataclass(frozen=True, kw_only=True)
class ComparisonTest:
    """Compares the first `split` segments with the rest. With `draws`, it simulates the law."""

    terms: SegmentMethod
    split: int
    robust: bool
    draws: int | None = None
    seed: int | None = None

    def finish(self, segments: Floats) -> list[Floats]:
        """Return the FIELDS of `ConstancyTest` for each series, with 0 as the change point."""
        means = self.terms.read(segments)
        count, (H, total) = means.pairs, means.pooled()
        dependence = self.terms.dependence(H)
        dependence = np.ones_like(H) if dependence is None else dependence
        model = np.ones_like(count) if self.robust else self.terms.variance(means, robust=False)[0]
        before, after, unit, spread = self._compare(means.mean, count, model, dependence)
        least = means.least_variance() * dependence * self.robust
        variance, difference = unit * np.maximum(spread, least), abs(after - before)
        statistic = difference / np.sqrt(variance)

        sizes = [np.count_nonzero(side, axis=1) for side in self._sides(count)]
        too_few = (np.minimum(*sizes) < MIN_PER_SIDE) | (sum(sizes) < MIN_SEGMENTS)
        # Segments that all agree to rounding, as in a periodic series, have no spread to test by.
        undefined = too_few | ~(variance * total > 1e-24)
        if self.draws:
            pvalue = np.full(len(H), np.nan)
            for i in np.flatnonzero(~undefined):
                law = self._simulate(self.draws, count[i], model[i], dependence[i])
                pvalue[i] = monte_carlo_pvalue(statistic[i], law)
        elif self.robust:
            # The floor is no estimate from few segments, so it goes with the normal law.
            freedom = (sum(sizes) - 2) / dependence
            by_spread = scipy.special.stdtr(freedom, -difference / np.sqrt(unit * spread))
            pvalue = 2 * np.fmax(by_spread, scipy.special.ndtr(-statistic))
        else:
            pvalue = 2 * scipy.special.ndtr(-statistic)
        is_after = np.broadcast_to(np.arange(count.shape[1]) >= self.split, count.shape)
        levels = refitted_sides(self.terms, segments, is_after, (before, after))
        results = statistic, pvalue, np.zeros(len(H)), *levels
        flag = result_flag(self.terms, means, too_few, undefined)
        return [*(np.where(undefined, np.nan, r) for r in results), total, flag.astype(float)]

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
