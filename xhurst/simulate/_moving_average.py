"""Both multifractional motions, as Mandelbrot–van Ness integrals over one Brownian motion.

Time is counted in steps. With the kernel written as Σ w(H) exp(−rate · x), all that a path
remembers is one Ornstein–Uhlenbeck state per rate. The Itô-mBm applies w(H) to the noise on its
way into the states; the classical mBm applies it to the states on their way out.
"""

import numpy as np

from xhurst.kernels import has_kernel
from xhurst.simulate._expansions import (
    LEGENDRE_POLES,
    cell_loadings,
    decay_rates,
    exponential_weights,
    gauss_legendre,
    power_coefficients,
    spanning_poles,
    standardization,
)
from xhurst.simulate._types import Floats, Normals

# Legendre coefficients of dB on each cell, and one more normal for the kernel's singularity.
_TERMS = len(LEGENDRE_POLES)
NORMALS_PER_STEP = _TERMS + 1

_HORIZON = 1000  # in path lengths; older noise only adds a linear trend to the path
_BLOCK = 1024  # steps whose weights are kept at a time; they fit in the cache


class MovingAverage:
    """The Itô-mBm or the classical mBm, with H and σ constant on each sampling cell."""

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
