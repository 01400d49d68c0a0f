"""The models behind the simulators, each of which turns independent normals into a path."""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst.kernels import has_kernel

# Given a count, returns that many new standard normals for each path, one path per row.
Normals: TypeAlias = Callable[[int], Floats]

_MIN_SERIES_LAG = 16  # from this lag on, the autocovariance comes from its binomial series
_SERIES_TERMS = 7  # each is under 1/256 of the one before

# x^(H−½) on (0, 1) has the pole b = H, so these give the first Legendre polynomials.
LEGENDRE_POLES: Floats = np.array([0.5, 1.5, 2.5, 3.5])

_LOG_RATE_SPACING = 0.6  # between log rates; the relative error is about exp(−π² / spacing)
_MAX_RATE = 10.0  # a faster term would decay to 1e-8 within one step
_MIN_TOTAL_DECAY = 0.01  # the slowest nonzero rate times the longest distance

# Legendre coefficients of dB on each cell, and one more normal for the kernel's singularity.
_TERMS = len(LEGENDRE_POLES)
NORMALS_PER_STEP = _TERMS + 1

_HORIZON = 1000  # in path lengths; older noise only adds a linear trend to the path
_BLOCK = 1024  # steps whose weights are kept at a time; they fit in the cache


class PathModel(Protocol):
    """A linear map from independent standard normals to a path."""

    n: int
    batch: int  # how many paths to make at a time

    def fill(self, out: Floats, normals: Normals) -> None:
        """Write a path into each row of `out`."""


class Circulant:
    """Fractional Gaussian noise times `scale`, or its running sum, by circulant embedding."""

    def __init__(self, n: int, H: float, scale: Floats, cumulative: bool) -> None:
        self.n, self.scale, self.cumulative = n, scale, cumulative
        half = scipy.fft.next_fast_len(n, real=True)
        self.batch = max(1, 2**16 // half)
        # The embedding is non-negative definite for every H, so this only clips rounding errors.
        eigenvalues = np.maximum(scipy.fft.dct(autocovariance(H, half), type=1), 0)
        # All but the two real frequencies share their variance between two normals.
        eigenvalues[1:-1] /= 2
        self.amplitudes = np.sqrt(eigenvalues)

    def fill(self, out: Floats, normals: Normals) -> None:
        """Write a series into each row of `out`."""
        spectrum = normals(2 * len(self.amplitudes)).view(np.complex128)
        spectrum *= self.amplitudes
        noise = scipy.fft.irfft(spectrum, norm="ortho", overwrite_x=True)
        np.multiply(noise[:, : self.n], self.scale, out=out)
        if self.cumulative:
            np.cumsum(out, axis=1, out=out)


def autocovariance(H: float, last: int) -> Floats:
    """½(|k+1|^2H − 2|k|^2H + |k−1|^2H) at the lags k = 0 … `last`."""
    near = np.arange(min(last + 1, _MIN_SERIES_LAG), dtype=np.float64)
    direct = ((near + 1) ** (2 * H) + np.abs(near - 1) ** (2 * H)) / 2 - near ** (2 * H)
    # The direct formula loses a factor k² of precision by cancellation, enough to turn eigenvalues
    # negative when H is near 1. The terms of its binomial series all have the same sign.
    x = np.arange(_MIN_SERIES_LAG, last + 1, dtype=np.float64) ** -2
    series = np.zeros_like(x)
    for j in range(_SERIES_TERMS, 0, -1):
        series *= x
        series += scipy.special.binom(2 * H, 2 * j)
    return np.concatenate([direct, series * x ** (1 - H)])


class MovingAverage:
    """The Itô-mBm or the classical mBm, with H and σ constant on each sampling cell.

    Both are Mandelbrot–van Ness integrals over one Brownian motion, with time counted in steps.
    With the kernel written as Σ w(H) exp(−rate · x), all that a path remembers is one
    Ornstein–Uhlenbeck state per rate. The Itô-mBm applies w(H) to the noise on its way into the
    states; the classical mBm applies it to the states on their way out.
    """

    batch = 128

    def __init__(self, n: int, H: Floats, sigma: Floats, per_step: bool, ito: bool) -> None:
        self.n, self.H, self.sigma, self.ito = n, H, sigma, ito
        self.step = 1.0 if per_step else 1 / n
        self.horizon = float(_HORIZON * n)
        self.rates = decay_rates(self.horizon)
        self.decay = np.expm1(-self.rates)  # exp(−rate) itself would round to 1
        self.loadings = cell_loadings(self.rates)

        # The initial states come from the noise between the horizon and one step before time 0. One
        # normal per node of a quadrature in log x gives them the right covariance.
        span = np.log(self.horizon)
        log_x, weights = gauss_legendre(int(3 * span), span)
        x = np.exp(log_x)
        self.history = np.sqrt(weights * x)[:, None] * np.exp(-np.outer(x, self.rates))

        # These are the values of H that apply to the noise before time 0.
        past = H.flat[:1] if ito else H
        low, high = float(past.min()), float(past.max())
        self.origin_poles = np.append(LEGENDRE_POLES, spanning_poles(low, high))
        self.remote_poles = spanning_poles(1 - high, 1 - low)

    def fill(self, out: Floats, normals: Normals) -> None:
        """Write a path into each row of `out`."""
        # The states are stored minus their values at time 0, whose decay becomes a constant drift.
        # That gives X₀ = 0 without subtracting large numbers.
        drift = np.zeros((len(out), len(self.rates)))
        _add_product(drift, normals(len(self.history)), self.history * self.decay)
        past = normals(len(self.origin_poles) + len(self.remote_poles) + 2)
        states = drift.copy()
        _add_product(states, past, self.loadings)
        if self.ito:
            before = exponential_weights(*self._cells(0, 1), self.rates)
            drift *= before
            states *= before

        for start in range(0, self.n, _BLOCK):
            stop = min(start + _BLOCK, self.n)
            H, factor = self._cells(start, stop)
            block = advance(
                states,
                drift,
                self.decay,
                self.loadings,
                exponential_weights(H, factor, self.rates),
                power_coefficients(H, LEGENDRE_POLES) * factor,
                normals(len(H) * NORMALS_PER_STEP).reshape(len(out), len(H), NORMALS_PER_STEP),
                self.ito,
            )
            if self.ito:
                H, factor = self._cells(0, 1)
            _add_product(block, past, self._past(H, factor, np.arange(start + 1.0, stop + 1)))
            out[:, start:stop] = block

    def _cells(self, start: int, stop: int) -> tuple[Floats, Floats]:
        """H on these cells, and the factor in front of the kernel."""
        H, sigma = (np.broadcast_to(curve, self.n)[start:stop] for curve in (self.H, self.sigma))
        return H, sigma * standardization(H) * self.step**H

    def _past(self, H: Floats, factor: Floats, t: Floats) -> Floats:
        """Weights of what the states omit: the singular cell before time 0, and the remote past."""
        origin = power_coefficients(H, self.origin_poles) * -factor
        # Beyond the horizon T the kernel is t (H−½) x^(H−3/2), and x → T/x turns that into
        # a power on (0, 1) with 1 − H in place of H.
        slope = factor * (H - 0.5) * self.horizon ** (H - 1)
        remote = power_coefficients(1 - H, self.remote_poles) * slope
        return np.concatenate([np.broadcast_to(origin, (len(origin), len(t))), remote * t])


def _add_product(out: Floats, left: Floats, right: Floats) -> None:
    """Add left[:, :len(right)] @ right to `out`.

    BLAS is avoided, since its rounding of a row depends on the number of rows in the batch.
    """
    for column, row in zip(left.T, right, strict=False):
        out += column[:, None] * row


@has_kernel("simulation")
def advance(
    states: Floats,
    drift: Floats,
    decay: Floats,
    loadings: Floats,
    weights: Floats,
    newest: Floats,
    noise: Floats,
    ito: bool,
) -> Floats:
    """Move the states through a block of steps, and return the samples on the way."""
    paths, steps, _ = noise.shape
    out, (inward, outward) = np.empty((paths, steps)), (weights, 1.0) if ito else (1.0, weights)
    lags = 1 << np.arange(steps.bit_length())
    factors = np.exp(lags[:, None] * np.log1p(np.maximum(decay, -1 + 1e-16)))
    for path, z in enumerate(noise):
        # state[i + 1] = (1 + decay) · state[i] + input[i], solved by doubling the lag.
        history = np.vstack(
            [states[path], drift[path] + inward * (z[:, :_TERMS] @ loadings[:_TERMS])]
        )
        for lag, factor in zip(lags, factors, strict=True):
            history[lag:] += factor * history[:-lag]
        out[path] = (newest.T * z).sum(axis=1) + (outward * history[:-1]).sum(axis=1)
        states[path] = history[-1]
    return out


# The kernel x^(H−½) in bases that do not depend on H. From one step on, it is a sum of exponentials
# with fixed rates. Under one step, where it can be singular, it is a sum of orthonormal functions.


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
