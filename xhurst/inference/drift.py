"""The test for a steady drift in H: a straight line through the means of the segments."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst.estimators.segments import SegmentEstimator
from xhurst.inference.constancy import MIN_SEGMENTS, result_flag
from xhurst.inference.draws import draw_in_batches, monte_carlo_pvalue

DRIFT_FIELDS = ("drift", "stderr", "statistic", "pvalue", "pairs", "flag")
ALTERNATIVES = ("any", "trend", "increasing", "decreasing")


class _Line(NamedTuple):
    slope: Floats
    unit: Floats  # its variance, if each term has the model's variance
    spread: Floats  # the factor on that


@dataclass(frozen=True, kw_only=True)
class DriftTest:
    """With `draws`, the null law is simulated."""

    estimator: SegmentEstimator
    alternative: str
    robust: bool
    draws: int | None = None
    seed: int | None = None

    def finish(self, segments: Floats) -> list[Floats]:
        """Return DRIFT_FIELDS for each series."""
        means = self.estimator.read(segments)
        count, (H, total) = means.pairs, means.pooled()
        dependence = self.estimator.dependence(H)
        dependence = np.ones_like(H) if dependence is None else dependence
        model = (
            np.ones_like(count) if self.robust else self.estimator.variance(means, robust=False)[0]
        )
        line = self._fit(means.mean, count, model, dependence)
        least = means.least_variance() * dependence * self.robust
        variance = line.unit * np.maximum(line.spread, least)
        statistic, used = line.slope / np.sqrt(variance), np.count_nonzero(count, axis=1)

        too_few = used < MIN_SEGMENTS
        # Segments that all agree to rounding, as in a periodic series, have no spread to test by.
        undefined = too_few | ~(variance * total > 1e-24)
        if self.draws:
            pvalue = np.full(len(H), np.nan)
            for i in np.flatnonzero(~undefined):
                law = self._simulate(self.draws, count[i], model[i], dependence[i])
                pvalue[i] = monte_carlo_pvalue(float(self._signed(statistic[i])), law)
        else:
            tail = scipy.special.ndtr(-abs(statistic))
            if self.robust:
                # The floor is no estimate from few segments, so only the spread has Student's law.
                by_spread = abs(line.slope) / np.sqrt(line.unit * line.spread)
                tail = np.fmax(tail, scipy.special.stdtr((used - 2) / dependence, -by_spread))
            sides = 2 if self.alternative == "trend" else 1
            pvalue = sides * np.where(self._signed(statistic) >= 0, tail, 1 - tail)

        span = self._span(count)
        results = line.slope * span, np.sqrt(variance) * span, statistic, pvalue
        flag = result_flag(self.estimator, means, too_few, undefined)
        fields = [np.where(undefined, np.nan, result) for result in results]
        return [*fields, means.valid_pairs(), flag.astype(float)]

    def _fit(self, mean: Floats, count: Floats, model: Floats, dependence: Floats | float) -> _Line:
        """Fit by least squares. `model` is each segment's variance per term."""
        edges = self.estimator.fractions
        time, y = (
            values - (np.vecdot(count, values) / count.sum(axis=-1))[..., None]
            for values in ((edges[1:] + edges[:-1]) / 2, mean)
        )
        squares = np.vecdot(count, time**2)
        slope = np.vecdot(count * time, y) / squares
        residuals = np.vecdot(count, (y - slope[:, None] * time) ** 2)
        spread = residuals / (np.count_nonzero(count, axis=-1) - 2) * dependence
        unit = np.vecdot(count * model, time**2) / squares**2
        return _Line(slope, unit, spread if self.robust else np.ones_like(spread))

    def _span(self, count: Floats) -> Floats:
        """Return the share of the record from each series' first estimate to its last."""
        edges, used = self.estimator.fractions, count > 0
        return edges[len(edges) - 1 - used[:, ::-1].argmax(axis=1)] - edges[used.argmax(axis=1)]

    def _signed(self, statistic: Floats) -> Floats:
        """Turn a statistic so that large values speak for the alternative."""
        if self.alternative == "trend":
            return abs(statistic)
        return statistic if self.alternative == "increasing" else -statistic

    def _simulate(self, draws: int, count: Floats, model: Floats, dependence: float) -> Floats:
        """Draw the signed statistic from normal means of segments with these counts."""
        stderr, law = np.sqrt(np.where(count > 0, model / count, 0)), []
        for normal in draw_in_batches(self.seed, draws, len(count), dependence):
            line = self._fit(normal * stderr, count, model, dependence)
            law.append(self._signed(line.slope / np.sqrt(line.unit * line.spread)))
        return np.concatenate(law)
