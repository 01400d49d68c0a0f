"""A segment's H from several lags: the tapers under which each lag is summed, and their law.

An increment at lag a spans 2a steps, so plain sums over a segment would reach further out at long
lags than at short ones, and a loud neighbour would tilt the slope. So each lag's window is the mean
of two copies of the next longer lag's, moved by ±a. Then every step counts alike at all lags.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy
from numpy.polynomial import polynomial

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import inline
from xhurst.estimators.covariance import NODES, SLOPE, offsets, rho
from xhurst.estimators.octaves import octaves

_EXACT = 96  # increments, beyond which a window is thinned to find its bias
GRID = np.linspace(0, 1, 33)


class Spread(NamedTuple):
    """Variances of segments' values under fBm, times their length, on the GRID of H."""

    long_run: Floats  # of the mean of many
    single: Floats
    step: Floats  # half that of the difference between neighbours

    def at(self, H: Floats) -> "Spread":
        return Spread(*(np.interp(H, GRID, table) for table in self))


@inline
def spread_at(table: Floats, H: float) -> float:
    """Read one field of a Spread, inside a kernel."""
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
        """Return the moves of the segment whose mean is the lag's window."""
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
        """Of the octaves' slopes. They are fixed, so that no value depends on another segment."""
        return np.asarray(polynomial.polyval(0.5, octaves(self.scale, self.count).weight.T))

    def covariance(self, a: int, b: int, apart: int | None = 0) -> Floats:
        """Return m Cov(V_a / E V_a, V_b / E V_b) at the NODES, for segments so many `apart`.

        With None, it is the sum over all segments.
        """
        h, weights = offsets(a, b)
        if apart is not None:
            moves = np.subtract.outer(self.shifts(a), self.shifts(b)).reshape(-1, 1)
            distance = abs(h + a - b + moves - apart * self.length)
            weights = weights * np.maximum(1 - distance / self.length, 0).mean(axis=0)
        return 2 * _rho2(a, b) @ weights

    @cached_property
    def spread(self) -> Spread:
        """By the delta method."""
        c = dict(zip(self.lags, -SLOPE * np.diff(self.weights, prepend=0, append=0), strict=True))
        total, own, next_ = (
            sum(c[a] * c[b] * self.covariance(a, b, apart) for a, b in product(c, c))
            for apart in (None, 0, 1)
        )
        return Spread(*(np.interp(GRID, NODES, y) for y in (total, own, own - next_)))

    @cached_property
    def log_bias(self) -> Floats:
        """−E ln(V_a / E V_a) of a complete segment: a quadratic in H for each lag."""
        some, rows = np.s_[1::4], []
        for lag, window in zip(self.lags, self.windows, strict=True):
            stride = -(-np.count_nonzero(window) // _EXACT)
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


@lru_cache(maxsize=64)
def _rho2(a: int, b: int) -> Floats:
    return rho(a, b, offsets(a, b)[0]) ** 2


def _mean_log(shares: Floats) -> Floats:
    """Return E ln Σ λ Z² for each row of λ, as ∫ (e^−t − E e^−tQ) dt / t."""
    u = np.arange(-16, 24, 0.5)
    laplace = np.exp(-0.5 * np.log1p(2 * np.exp(u) * shares[..., None]).sum(axis=1))
    return scipy.integrate.trapezoid(np.exp(-np.exp(u)) - laplace, u)
