"""The sample variogram with its precision, what a fit to it gives, and what a spectrum implies.

Arrays have the shape (lag, stretch). A stretch is a series, a segment or a window.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.cells import LagSums
from xhurst.estimators.theory import MAX_LAGS

# From this first lag on, sums over samples are as good as integrals. So a longer first lag uses the
# same tables, with its counts scaled down in proportion.
MAX_UNIT = 8
_FREQUENCIES = 320
_MIN_FREQUENCY = 1e-6


class Variogram(NamedTuple):
    """Mean squared second differences V_a at the lags a = k, 2k, 4k, ….

    Cov(V_a, V_b) = inflation · 2 Σ_h C_ab(h)² / max(count_a, count_b), plus the `extra` variance.
    """

    scale: int  # k
    V: Floats
    count: Floats  # type: ignore[assignment]
    extra: Floats  # of V_a / E V_a, and independent between lags
    inflation: Floats  # for each series, from heavy tails and changing volatility
    complete: Bools  # for each series, whether it lacks no increment
    evenly_spaced: bool = True

    @classmethod
    def of(
        cls, sums: LagSums, k: int, inflation: Floats | float = 1.0, complete: Bools | bool = False
    ) -> "Variogram":
        """Return the variogram of even samples."""
        count, bridging = covered(sums), bridging_variance(sums, k)
        extra = 2 * (1 / sums.counts - 1 / count) + bridging
        count[bridging == np.inf] = 0
        series = count.shape[1]
        return cls(
            k, sums.means, count, extra, np.full(series, inflation), np.full(series, complete)
        )

    def select(self, series: Bools | Ints | slice) -> "Variogram":
        arrays = "V", "count", "extra", "inflation", "complete"
        return self._replace(**{name: getattr(self, name)[..., series] for name in arrays})

    def at_first_lag(self, H: Floats) -> Floats:
        """Return V at the lag k, along a power law from the first lag that is usable."""
        first = self.usable.argmax(axis=0)
        return self.V[first, np.arange(len(first))] * np.exp2(-2 * H * first)

    @property
    def long_enough(self) -> Bools:
        """The lags a with 1.5 a increments or more, where rounding must not decide a tie."""
        return self.count >= (1.5 - 1e-9) * (self.scale << np.arange(len(self.V))[:, None])

    @property
    def unit(self) -> int:
        return table_unit(self.scale)

    @property
    def share(self) -> Floats:
        """1 / count, scaled to suit the tables for that `unit`."""
        return self.scale / (self.unit * self.count)

    @property
    def usable(self) -> Bools:
        """The lags at which log V_a is close enough to normal."""
        enough = self.long_enough & (self.extra < 1)
        finite = (self.V > 1e-300) & (self.V < np.inf)
        return enough & finite & (self.inflation > 0) & (self.inflation < np.inf)


def covered(sums: LagSums) -> Floats:
    """Return how many positions each lag's increments are spread over.

    Scattered holes leave a random sample of the increments all along the record, while a long hole
    only shortens the record. The share of linked increments tells which it is.
    """
    return sums.counts / np.fmax(sums.linked / sums.counts, 0.2)


def bridging_variance(sums: LagSums, k: int) -> Floats:
    """Return the variance that bridging adds to V_a / E V_a; infinite where it drowns V_a."""
    out = np.zeros_like(sums.squares)
    if not (abs(sums.corrections) > 0).any():  # they are NaN in an empty window
        return out
    V, correction = sums.means, sums.corrections / sums.counts

    def variance(j: int, expected: Floats) -> Floats:
        # The error from the holes is white noise, with S_aa = 4a/3, and so is its correction. It is
        # doubled because neighbouring lags share it, while the fits take it as independent.
        share = correction[j] / abs(expected)
        return 2 * (4 * (k << j) / 3) * 2 * share * (1 + share) / sums.counts[j]

    # A noisy V_a must not set its own weight, so E V_a is extrapolated from the precise lags.
    out[:2] = variance(0, V[0]), variance(1, V[1])
    expected, growth = V[1], np.clip(V[1] / V[0], 1, 4)
    for j in range(2, len(V)):
        out[j] = variance(j, expected * growth)
        precise = (out[j - 1] < 0.005) & (out[j] < 0.005) & (V[j] > 0)
        growth = np.where(precise, np.clip(V[j] / expected, 1, 4), growth)
        expected = np.where(precise, V[j], expected * growth)
        out[j, (out[j] > 0.2) | (out[j - 1] == np.inf)] = np.inf
    return np.where(np.isnan(out), 0, out)


class VariogramFit(NamedTuple):
    """One result for each series, which is NaN where there is none."""

    H: Floats  # not clipped
    variance: Floats
    curve: Floats  # the fitted E V_a, by lag
    nugget: Floats  # D / V at scale_min
    scale_min: Floats  # in samples
    scale_max: Floats
    chi2: Floats
    lags: Floats  # how many were used
    parameters: int
    cyclic: Bools | bool = False  # whether a cycle explains the curve best

    @property
    def pvalue(self) -> Floats:
        """Of the χ² test of fit."""
        freedom = self.lags - self.parameters
        tail = scipy.special.chdtrc(np.maximum(freedom, 1), np.maximum(self.chi2, 0))
        return np.where(freedom > 0, tail, np.nan)

    @property
    def has_scaling_range(self) -> Bools:
        # Three lags fit any nugget exactly, and so say nothing of a scaling range.
        return (self.lags >= 4) & (self.pvalue >= 0.01) & np.logical_not(self.cyclic)

    def power_law_part(self, k: int) -> Floats:
        """Return A k^2H, the mean χ² that is left at the lag k without the nugget."""
        first = np.nan_to_num(np.log2(self.scale_min / k)).astype(np.intp)
        V = np.take_along_axis(self.curve, first[None], axis=0)[0]
        return np.maximum(V * (1 - self.nugget), 0) * np.exp2(-2 * first * self.H)


Fit = Callable[[Variogram], VariogramFit]


def nugget_share(rise: Floats, H: Floats) -> Floats:
    """Return D / V_a for E V_a = A a^2H + D, given the rise V_2a / V_a − 1."""
    return 1 - rise / (np.exp2(2 * np.maximum(H, 0.02)) - 1)  # it has no limit at H = 0


def solve(matrix: Floats, right: Floats) -> tuple[Floats, Floats]:
    """Return matrix⁻¹ right and det matrix, for positive definite matrices along the last axis.

    For thousands of small matrices, this is several times as fast as `numpy.linalg`.
    """
    M, n = np.concatenate([matrix, right], axis=1), len(matrix)
    for p in range(n):
        M[p + 1 :, p + 1 :] -= M[p + 1 :, p, None] / M[p, p] * M[p, p + 1 :]
    for p in reversed(range(n)):
        M[p, n:] /= M[p, p]
        M[:p, n:] -= M[:p, p, None] * M[p, n:]
    return M[:, n:], M.diagonal().prod(axis=-1)


def table_unit(scale: int) -> int:
    """Return the first lag of the tables that serve for a scale."""
    return min(scale, MAX_UNIT)


@dataclass(frozen=True)
class Frequencies:
    """Nodes ω at which the spectrum f of a path's steps is given, for the lags unit · 2^j.

    With s² = 4 sin²(ω/2), the second difference at lag a has the gain G_a = 16 sin⁴(aω/2) / s², and

        E V_a = mean of f G_a        2 Σ_h C_ab(h)² = 2 · mean of f² G_a G_b        over 0 < ω < π.
    """

    unit: int
    omega: Floats
    gains: Floats  # (node, lag): quadrature weights for G_a
    products: Floats  # (node, lag, lag): and for G_a G_b

    @property
    def s2(self) -> Floats:
        return 4 * np.sin(self.omega / 2) ** 2

    def fbm(self, H: Floats, averaged: bool = False) -> Floats:
        """Return the spectrum of fBm's steps, or of its means over each sampling interval."""
        power, x = 2 * H[..., None] + (3 if averaged else 1), self.omega / (2 * np.pi)
        aliases = (scipy.special.zeta(power, x) + scipy.special.zeta(power, 1 - x)) * self.s2
        return aliases * self.s2 / (2 * np.pi) ** 2 if averaged else aliases

    def mean(self, f: Floats) -> Floats:
        """Return E V_a."""
        return f @ self.gains

    def covariance(self, f: Floats) -> Floats:
        """Return S_ab = 2 Σ_h ρ_ab(h)²: the count times the covariance of V_a / E V_a."""
        V = self.mean(f)
        return 2 * np.tensordot(f**2, self.products, 1) / (V[..., None] * V[..., None, :])


@cache
def frequencies(unit: int) -> Frequencies:
    """Return nodes between which a spectrum is taken as linear.

    Spectra are smooth in log ω and the gains are not, so the gains are summed on a far finer grid.
    """
    size = unit << (MAX_LAGS + 2)
    # A steep spectrum needs more points under the longest lag's first peak.
    edges = np.append(
        np.geomspace(_MIN_FREQUENCY, 32 * np.pi / size, 512), np.linspace(0, np.pi, size + 1)[33:]
    )
    fine, share = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / np.pi
    stretched = np.log(fine) + fine / 2
    place = (stretched - stretched[0]) / np.ptp(stretched) * (_FREQUENCIES - 1)
    lags = unit << np.arange(MAX_LAGS)
    G = (2 * np.sin(np.outer(fine, lags) / 2) ** 2 / np.sin(fine / 2)[:, None]) ** 2
    gains, products = (
        np.empty((_FREQUENCIES, MAX_LAGS)),
        np.empty((_FREQUENCIES, MAX_LAGS, MAX_LAGS)),
    )
    for node in range(_FREQUENCIES):
        near = slice(*np.searchsorted(place, [node - 1, node + 1]))
        weight = share[near] * (1 - abs(place[near] - node))
        gains[node], products[node] = weight @ G[near], weight * G[near].T @ G[near]
    return Frequencies(unit, np.interp(np.arange(_FREQUENCIES), place, fine), gains, products)
