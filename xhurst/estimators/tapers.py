"""The tapers under which each lag is summed in a segment, and the bias and variance that follow.

An increment at lag a spans 2a steps, so plain sums over a segment would reach further out at long
lags than at short ones, and a loud neighbour would tilt the slope. So each lag's window is the mean
of two copies of the next longer lag's, moved by ±a. Then every step counts alike at all lags.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from xhurst._types import Floats, Ints
from xhurst.estimators.theory import H_PER_LOG, NODES, octave_tables, quadrature, rho

_MAX_EXACT = 96  # a window with more increments than this is thinned to find its bias
_H_GRID = np.linspace(0, 1, 33)


class SegmentVariances(NamedTuple):
    """Variances of segments' estimates under fBm, times their length, on an even grid of H."""

    long_run: Floats  # of the mean of many segments, times their number
    single: Floats  # of one segment
    step: Floats  # half that of the difference between two neighbours

    def at(self, H: Floats) -> "SegmentVariances":
        return SegmentVariances(*(np.interp(H, _H_GRID, table) for table in self))

    def single_at(self, H: Floats) -> Floats:
        return np.interp(H, _H_GRID, self.single)


# For a method whose variance does not follow from H.
UNIT_VARIANCES = SegmentVariances(*np.ones((3, len(_H_GRID))))


def variance_at(table: Floats, H: float) -> float:
    """Interpolate in one field of SegmentVariances, in code that numba can compile."""
    place = min(max(H, 0.0), 1.0) * (len(table) - 1)
    i = min(int(place), len(table) - 2)
    return table[i] + (table[i + 1] - table[i]) * (place - i)


@dataclass(frozen=True)
class Tapers:
    """The windows of `count` lags, for segments of a `length`. If not `tapered`, plain sums."""

    scale: int
    length: int
    count: int
    tapered: bool = True

    @property
    def lags(self) -> list[int]:
        return [self.scale << j for j in range(self.count)]

    @property
    def longest(self) -> int:
        return self.lags[-1]

    def shifts(self, lag: int) -> Ints:
        """Return the shifts of the segment whose mean is the lag's window."""
        most = (self.longest - lag) * self.tapered
        return np.arange(-most, most + 1, 2 * lag)

    @cached_property
    def windows(self) -> Floats:
        """Each lag's weights, from the longest lag before the segment to as much after it."""
        t = np.arange(-self.longest, self.length + self.longest)
        moved = (t - self.shifts(lag)[:, None] for lag in self.lags)
        return np.array([((own >= 0) & (own < self.length)).mean(axis=0) for own in moved])

    @cached_property
    def weights(self) -> Floats:
        """The weights of the octaves' slopes: fixed, so that no segment depends on another."""
        return np.asarray(polynomial.polyval(0.5, octave_tables(self.scale, self.count).weight.T))

    def covariance(self, a: int, b: int, apart: int | None = 0) -> Floats:
        """Return m Cov(V_a / E V_a, V_b / E V_b) at the NODES, for segments so many `apart`.

        With None, it is the sum over all segments.
        """
        h, weights, correlations = quadrature(a, b)
        if apart is not None:
            moves = np.subtract.outer(self.shifts(a), self.shifts(b)).reshape(-1, 1)
            distance = abs(h + a - b + moves - apart * self.length)
            weights = weights * np.maximum(1 - distance / self.length, 0).mean(axis=0)
        return 2 * correlations**2 @ weights

    @cached_property
    def variances(self) -> SegmentVariances:
        """The variances of a segment's estimate, by the delta method."""
        c = dict(
            zip(self.lags, -H_PER_LOG * np.diff(self.weights, prepend=0, append=0), strict=True)
        )
        total, own, next_ = (
            sum(c[a] * c[b] * self.covariance(a, b, apart) for a, b in product(c, c))
            for apart in (None, 0, 1)
        )
        return SegmentVariances(*(np.interp(_H_GRID, NODES, y) for y in (total, own, own - next_)))

    @cached_property
    def log_bias(self) -> Floats:
        """−E ln(V_a / E V_a) of a complete segment: a quadratic in H for each lag."""
        some, rows = np.s_[1::4], []
        for lag, window in zip(self.lags, self.windows, strict=True):
            stride = -(-np.count_nonzero(window) // _MAX_EXACT)
            w = window[window > 0][stride // 2 :: stride]
            h = np.arange(len(w))
            matrices = rho(lag, lag, stride * h * 1.0)[some][:, abs(h - h[:, None])]
            shares = np.linalg.eigvalsh(matrices * np.sqrt(np.outer(w, w)) / w.sum()).clip(0)
            # The bias is nearly half the variance, whose change by thinning is known.
            thinning = 2 * (shares**2).sum(axis=1) * self.length / self.covariance(lag, lag)[some]
            rows.append(polynomial.polyfit(NODES[some], -_mean_log(shares) / thinning, 2))
        return np.array(rows)


@lru_cache(maxsize=256)
def tapers(scale: int, length: int, count: int, tapered: bool = True) -> Tapers:
    return Tapers(scale, length, count, tapered)


def _mean_log(shares: Floats) -> Floats:
    """Return E ln Σ λ Z² for each row of λ, as ∫ (e^−t − E e^−tQ) dt / t."""
    u = np.arange(-16, 24, 0.5)
    laplace = np.exp(-0.5 * np.log1p(2 * np.exp(u) * shares[..., None]).sum(axis=1))
    integrand = np.exp(-np.exp(u)) - laplace
    return (integrand[..., 1:] + integrand[..., :-1]) @ np.diff(u) / 2
