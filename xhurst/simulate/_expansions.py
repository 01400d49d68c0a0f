"""The kernel x^(H−½) in bases that do not depend on H.

Distances x are in sampling steps. From one step on, the kernel is a sum of exponentials with
fixed rates. Under one step, where it can be singular, it is expanded in orthonormal functions.
"""

import numpy as np
import scipy

from xhurst.simulate._types import Floats

# x^(H−½) on (0, 1) has the pole b = H, so these give the first Legendre polynomials.
LEGENDRE_POLES: Floats = np.array([0.5, 1.5, 2.5, 3.5])

_LOG_RATE_SPACING = 0.6  # between log rates; the relative error is about exp(−π² / spacing)
_MAX_RATE = 10.0  # a faster term would decay to 1e-8 within one step
_MIN_TOTAL_DECAY = 0.01  # the slowest nonzero rate times the longest distance


def standardization(H: Floats) -> Floats:
    """c(H), with which the kernel gives a fractional Brownian motion of Var X₁ = 1."""
    sine = np.sin(np.pi * np.minimum(H, 1 - H))
    c: Floats = np.sqrt(scipy.special.gamma(2 * H + 1) * sine) / scipy.special.gamma(H + 0.5)
    return c


def decay_rates(max_distance: float) -> Floats:
    """Decay rates for the distances from 1 to `max_distance`: fastest first, and zero last."""
    count = (
        int(np.ceil(np.log(_MAX_RATE * max_distance / _MIN_TOTAL_DECAY) / _LOG_RATE_SPACING)) + 1
    )
    return np.append(_MAX_RATE * np.exp(-_LOG_RATE_SPACING * np.arange(count)), 0.0)


def exponential_weights(H: Floats, factor: Floats, rates: Floats) -> Floats:
    """Weights w, a row for each H, with Σ w exp(−rate · x) = factor · x^(H−½).

    This is the trapezoidal rule in log λ for x^α = ∫ λ^(−α−1) exp(−λx) dλ / Γ(−α). The rates
    under the slowest are summed as geometric series, which also continues the rule to α ≥ 0,
    where the integral diverges.
    """
    alpha = H - 0.5
    weights = np.multiply.outer(-alpha, np.log(np.append(rates[:-1], rates[-2])))
    np.exp(weights, out=weights)
    factor = factor * scipy.special.rgamma(1 - alpha)
    level = weights[:, -1] * factor / scipy.special.exprel(_LOG_RATE_SPACING * alpha)
    weights *= (-_LOG_RATE_SPACING * alpha * factor)[:, None]
    # The omitted slower rates are folded into the last two weights: the slowest rate matches their
    # slope, and the rate zero matches the rest of their level.
    weights[:, -2] /= -np.expm1(_LOG_RATE_SPACING * (alpha - 1))
    weights[:, -1] = level - weights[:, -2]
    return weights


def gauss_legendre(count: int, length: float) -> tuple[Floats, Floats]:
    """Nodes and weights on (0, length)."""
    nodes, weights = scipy.special.roots_legendre(count)
    return (nodes + 1) * length / 2, weights * length / 2


def cell_loadings(rates: Floats) -> Floats:
    """Legendre coefficients of exp(−rate · x) on 1 < x < 2, a column for each rate."""
    x, weights = gauss_legendre(16, 1.0)
    basis = np.polynomial.legendre.legvander(2 * x - 1, len(LEGENDRE_POLES) - 1)
    basis *= np.sqrt(2 * LEGENDRE_POLES)
    return (basis.T * weights) @ np.exp(-np.outer(1 + x, rates))


def power_coefficients(H: Floats, poles: Floats) -> Floats:
    """Coefficients of x^(H−½) on (0, 1), a column for each H.

    The basis is x^(b−½) for the poles b, made orthonormal in their order (the Müntz–Legendre
    functions). One more row holds the norm of the remainder, so that the squares in a column
    add up to 1/(2H) exactly.
    """
    coefficients = np.empty((len(poles) + 1, len(H)))
    remainder = np.ones_like(H)
    for row, pole in enumerate(poles):
        remainder /= H + pole
        coefficients[row] = np.sqrt(2 * pole) * remainder
        remainder *= H - pole
    coefficients[-1] = remainder / np.sqrt(2 * H)
    return coefficients


def spanning_poles(low: float, high: float) -> Floats:
    """Poles whose basis leaves a relative error under 1e-6 in x^(H−½), for H in [low, high]."""
    if low == high:
        return np.empty(0)  # the remainder is then one function, and needs no basis
    H = np.geomspace(low, high, 1024)
    remainder = np.ones_like(H)
    poles = []
    while remainder.max() > 1e-6:
        poles.append(H[remainder.argmax()])
        remainder *= np.abs(H - poles[-1]) / (H + poles[-1])
    return np.array(poles)
