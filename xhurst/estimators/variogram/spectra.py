"""From the spectrum f of a path's steps to the mean and covariance of V_a.

With s² = 4 sin²(ω/2), the second difference at lag a has the gain G_a = 16 sin⁴(aω/2) / s², and

    E V_a = mean of f G_a        2 Σ_h C_ab(h)² = 2 · mean of f² G_a G_b        over 0 < ω < π.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst.estimators.octaves import MAX_LAGS

# From this first lag on, sums over samples are as good as integrals. So a longer first lag uses the
# same tables, with its counts scaled down in proportion.
MAX_UNIT = 8

_NODES = 320
_MIN_FREQUENCY = 1e-6


def table_unit(scale: int) -> int:
    """Return the first lag of the tables that serve for a scale."""
    return min(scale, MAX_UNIT)


@dataclass(frozen=True)
class Frequencies:
    """Nodes ω at which spectra are given, along their last axis, for lags unit · 2^j."""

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
    place = (stretched - stretched[0]) / np.ptp(stretched) * (_NODES - 1)
    lags = unit << np.arange(MAX_LAGS)
    G = (2 * np.sin(np.outer(fine, lags) / 2) ** 2 / np.sin(fine / 2)[:, None]) ** 2
    gains, products = np.empty((_NODES, MAX_LAGS)), np.empty((_NODES, MAX_LAGS, MAX_LAGS))
    for node in range(_NODES):
        near = slice(*np.searchsorted(place, [node - 1, node + 1]))
        weight = share[near] * (1 - abs(place[near] - node))
        gains[node], products[node] = weight @ G[near], weight * G[near].T @ G[near]
    return Frequencies(unit, np.interp(np.arange(_NODES), place, fine), gains, products)
