"""The test of fit: the statistic of a class of curves, and its p-value by either calibration."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from xhurst._types import Bools, Floats
from xhurst.estimators.segments import SegmentEstimator, SegmentMeans, term_variance
from xhurst.inference import curves
from xhurst.inference.constancy import MIN_SEGMENTS, OVERSHOOT, result_flag
from xhurst.inference.curves import average, points_within
from xhurst.inference.draws import draw, step_variance

FIELDS = ("statistic", "pvalue", "pairs", "flag")
CALIBRATIONS = ("residual", "bound")
DRAWS = 9999
# More segments than this are merged: the fits and the null law would cost more and gain nothing.
_MAX_SEGMENTS = 1024
_PARTS = 32  # holes are placed to this fraction of the record


@dataclass(frozen=True)
class Null:
    """A class of curves. `name` is "curve", "polynomial", "between", "parametric" or a shape."""

    name: str
    degree: int = 0
    limits: tuple[tuple[float, float], ...] = ()
    function: Callable[..., Floats] | None = None

    @property
    def has_residual_law(self) -> bool:
        return self.name in ("polynomial", *curves.SHAPES)

    @property
    def fixes_level(self) -> bool:
        """Whether a curve can leave the class by a shift alone."""
        return not self.has_residual_law

    def residual(self, mean: Floats, count: Floats, edges: Floats) -> Floats:
        if self.name == "polynomial":
            return curves.polynomial_residual(mean, count, edges, self.degree)
        return curves.shape_residual(mean, count, self.name)

    def distance(self, mean: Floats, count: Floats, edges: Floats) -> float:
        used = count > 0
        mean, count = mean[used], count[used]
        if self.name == "curve":  # which has been taken off the means
            return float(abs(np.cumsum(count * mean)).max())
        if self.name == "polynomial":
            design = curves.polynomial_means(2 * edges - 1, self.degree)
            return curves.polynomial_distance(mean, count, design[used])
        if self.name == "between":
            return curves.between_distance(mean, count, *self.limits[0])
        if (function := self.function) is not None:
            u = points_within(edges)[used]

            def curve(parameters: Floats) -> Floats:
                return average(function(u.ravel(), *parameters), u)

            return curves.parametric_distance(mean, count, curve, self.limits)
        return curves.shape_distance(mean, count, self.name)


@dataclass(frozen=True, kw_only=True)
class GoodnessTest:
    estimator: SegmentEstimator
    null: Null
    robust: bool
    residual: bool

    def finish(self, segments: Floats) -> list[Floats]:
        """Return FIELDS for each series. For one given curve, the last field holds its means."""
        null, given = self.null, self.null.name == "curve"
        sums = segments[:-1] if given else segments
        if null.fixes_level:
            means, doubt = self.estimator.read_with_doubt(sums)
        else:
            means, doubt = self.estimator.read(sums), np.zeros(sums.shape[1])
        total, count = means.mean * means.pairs, means.pairs
        if given:
            count = count * np.isfinite(H := segments[-1])
            total = np.where(count > 0, total - count * H, 0)
        variance, _ = self.estimator.variance(means, self.robust)
        spread, pairs = np.sqrt(np.einsum("ij,ij->i", variance, count)), count.sum(axis=1)

        edges, bridged = self.estimator.fractions, (means.bridged * (count > 0)).sum(axis=1)
        if count.shape[1] > _MAX_SEGMENTS:
            starts = np.arange(0, count.shape[1], -(-count.shape[1] // _MAX_SEGMENTS))
            total, count = (np.add.reduceat(y, starts, axis=1) for y in (total, count))
            edges = np.append(edges[starts], edges[-1])
        mean, K = total / np.maximum(count, 1), np.count_nonzero(count, axis=1)
        too_few = K < MIN_SEGMENTS + max(null.degree - 1, 0)
        testable = ~too_few & (spread > 1e-12 * np.sqrt(pairs))

        statistic, pvalue = np.full((2, len(mean)), np.nan)
        if self.residual:
            statistic[testable] = (
                null.residual(mean[testable], count[testable], edges) / spread[testable]
            )
            pvalue[testable] = self._simulated_tail(statistic[testable], count[testable] > 0)
        else:
            if given:
                statistic[testable] = abs(np.cumsum(total[testable], axis=1)).max(axis=1)
            else:
                certain = np.flatnonzero(testable & ~(doubt > 0))
                statistic[certain] = [null.distance(mean[i], count[i], edges) for i in certain]
            statistic /= spread
            pvalue = curves.brownian_tail(statistic + OVERSHOOT / np.sqrt(K))
            for i in np.flatnonzero(testable & (doubt > 0)):
                statistic[i], pvalue[i] = self._in_doubt(
                    mean[i], count[i], edges, spread[i], doubt[i]
                )
        flag = result_flag(self.estimator, means, too_few, np.isnan(pvalue))
        return [statistic, pvalue, pairs - bridged, flag.astype(float)]

    def _in_doubt(
        self, mean: Floats, count: Floats, edges: Floats, spread: float, doubt: float
    ) -> tuple[float, float]:
        """Return one series' statistic and p-value, where all its segments may be off by a shift.

        The null stands if some shift is plausible, and leaves a plausible distance. The shift takes
        in the segments' mean error, so what is left of their errors is a Brownian bridge. Each of
        the two tests gets half of the level.
        """
        stderr = math.hypot(doubt, spread / count.sum())
        overshoot = OVERSHOOT / math.sqrt(np.count_nonzero(count))

        def statistic(z: float) -> float:
            return self.null.distance(mean - z * stderr, count, edges) / spread

        def score(z: float) -> float:
            """Return the greater of the two tests' normal scores."""
            x = statistic(z) + overshoot
            # Far out, the tail underflows, and its score tends to 2 x.
            tail = scipy.special.kolmogorov(x)
            return max(abs(z), -scipy.special.ndtri(tail / 2) if tail > 0 else 2 * x)

        limit = score(0.0)
        z = scipy.optimize.minimize_scalar(score, bounds=(-limit, limit)).x
        return statistic(z), min(4 * scipy.special.ndtr(-score(z)), 1.0)

    def _simulated_tail(self, statistic: Floats, present: Bools) -> Floats:
        groups: dict[tuple[int, tuple[tuple[int, int], ...]], list[int]] = {}
        K = present.sum(axis=1).tolist()
        # Only a polynomial's fit depends on where the segments lie.
        placed = self.null.name == "polynomial" and self.null.degree > 0
        for i, size in enumerate(K):
            holes = _holes(present[i]) if placed and size < present.shape[1] else ()
            groups.setdefault((size, holes), []).append(i)
        pvalue, dependence = np.empty(len(statistic)), self.estimator.dependence(np.array(0.5))
        merged = self.estimator.segments.count > _MAX_SEGMENTS
        factor = 1.0 if dependence is None or merged else round(float(dependence), 2)
        for (size, holes), members in groups.items():
            law = null_law(self.null, size, holes, self.robust, factor)
            pvalue[members] = (1 + DRAWS - np.searchsorted(law, statistic[members])) / (1 + DRAWS)
        return pvalue


def _holes(present: Bools) -> tuple[tuple[int, int], ...]:
    """Return the place and length of each long hole, coarsely, so that series share their laws."""
    at = np.flatnonzero(present)
    lengths = (np.diff(at) - 1) * _PARTS / len(at)
    long = np.flatnonzero(lengths >= 2)
    return tuple((round((i + 1) * _PARTS / len(at)), round(lengths[i])) for i in long.tolist())


@lru_cache(maxsize=512)
def null_law(
    null: Null, size: int, holes: tuple[tuple[int, int], ...], robust: bool, dependence: float = 1.0
) -> Floats:
    """Return the sorted statistics of normal segments, the same at every call."""
    place = np.arange(size)
    for part, length in holes:
        place[min(max(round(part * size / _PARTS), 1), size - 1) :] += round(length * size / _PARTS)
    count = np.zeros(place[-1] + 1)
    count[place] = 1
    edges, rng, law = np.linspace(0, 1, len(count) + 1), np.random.default_rng(0), []
    batch = max(1, (1 << 16) // len(count))
    for done in range(0, DRAWS, batch):
        counts = np.tile(count, (min(batch, DRAWS - done), 1))
        mean = draw(rng, (len(counts), len(count)), dependence) * counts
        variance = counts
        if robust:
            variance = term_variance(
                SegmentMeans.from_leading(np.stack([mean, counts])), 1, robust=True
            )[0]
            variance /= step_variance(dependence)
        law.append(null.residual(mean, counts, edges) / np.sqrt(variance.sum(axis=1)))
    return np.sort(np.concatenate(law))
