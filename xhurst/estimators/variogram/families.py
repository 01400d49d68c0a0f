"""The distortions that `method="auto"` allows for, and how likely each is before seeing the data.

A family is a spectrum of steps with a size t, which is tried in even steps. Where it has a time
constant, that is 2^t times the first lag. The priors aim at a small error and at intervals that
cover. tests/studies/distortions.py measures both, so run it after any change here.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats

# Nodes of H. Those over 1 let a path that was given as noise read as one.
_COARSE = (0.04, 0.12, 0.25, 0.4, 0.6, 0.8, 1.0)
_WIDE = (*_COARSE, 1.25, 1.55)
_FINE = (0.02, 0.06, 0.125, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.12, 1.3, 1.5, 1.7)


class Spectra(NamedTuple):
    """What the families are made of: spectra of steps, by H and frequency."""

    H: Floats
    fbm: Floats  # scaled to V = 1 at the first lag
    averaged: Floats  # of that fBm's means over each sampling interval
    white: Floats  # of white noise on the path, also with V = 1
    omega: Floats  # ω, times the first lag
    s2: Floats  # 4 sin²(ω/2), times the first lag squared
    unit: int  # the first lag, in samples


class Family(NamedTuple):
    spectrum: Callable[[Spectra, Floats], Floats]
    sizes: tuple[float, float, float]  # of t: the first, the last and the step
    prior: float  # of each size
    decay: float = 0.8  # of that prior, with each octave that the curve stays bent
    misfit: float = 0.0  # the sd of log E V_a about the curve, at lags under the memory
    memory: float | None = None  # the octave from which only a nugget is left; else t + 2
    H: tuple[float, ...] = _COARSE
    # The spectrum at one sd of a second parameter, which has no steps of its own.
    variant: Callable[[Spectra, Floats], Floats] | None = None
    cyclic: bool = False  # a series that is likely to be of this family has no scaling range
    borrowed: float = 1.0  # a factor on its prior, where many series learn together


def _plain(x: Spectra, t: Floats) -> Floats:
    return x.fbm + 0 * t


def _noisy(x: Spectra, t: Floats) -> Floats:
    """Measurement noise, rounding, or a bounce between bid and ask."""
    return x.fbm + 2**t * x.white


def _averaged(x: Spectra, t: Floats) -> Floats:
    """Means over the sampling interval; those of a few samples keep a share of the aliases."""
    return x.averaged + 2**t * (x.fbm - x.averaged)


def _autoregressive(x: Spectra, t: Floats, noise: float = 0.0) -> Floats:
    """An AR(1) on the steps, with 4^t = φ / (1 − φ)² if the first lag is 1."""
    return x.fbm / (1 + 4**t * x.s2) + noise * x.white


def _alternating(x: Spectra, t: Floats) -> Floats:
    """An AR(1) with φ < 0."""
    return x.fbm / (1 - x.s2 / (4 * x.unit**2 * (1 + 2**-t)))


def _low_pass(x: Spectra, t: Floats) -> Floats:
    """Butterworth's filter of order 2."""
    return x.fbm / (1 + (4**t * x.s2) ** 2)


def _shelf(x: Spectra, t: Floats, level: float) -> Floats:
    """An ARMA(1, 1), which multiplies the power at high frequencies by `level`."""
    return x.fbm * (1 + level * 4**t * x.s2) / (1 + 4**t * x.s2)


def _coloured(x: Spectra, t: Floats) -> Floats:
    """AR(1) noise on the path."""
    return x.fbm + 10 * x.white * 8**t / (1 + 4**t * x.s2)


def _cycle(x: Spectra, t: Floats, height: float) -> Floats:
    """A narrow peak, which at half its period, 2^t, adds `height` times fBm's own V."""
    centre, width = np.pi / 2**t, 0.12
    peak = np.exp(-0.5 * (np.log(x.omega / centre) / width) ** 2)
    area = centre / x.unit * width * np.sqrt(2 / np.pi)
    return x.fbm + height * 4 ** (t * x.H[..., None]) * (6 / 16) * x.white * peak / area


def _arma(
    level: float, sizes: tuple[float, float, float], prior: float, within: float = 1.5
) -> Family:
    """Return the ARMA(1, 1) filters whose level is `within` a factor of this one."""
    spectrum, variant = partial(_shelf, level=level), partial(_shelf, level=level * within)
    return Family(spectrum, sizes, prior, misfit=0.05, variant=variant)


PLAIN = Family(_plain, sizes=(0, 0, 1), prior=1.0, memory=0, H=_FINE)
WHITE_NOISE = Family(_noisy, sizes=(-4, 12, 1), prior=0.13, decay=1.0, memory=0)
FAMILIES = (
    PLAIN,
    WHITE_NOISE,
    Family(_noisy, sizes=(-3, 12, 1.5), prior=0.4, misfit=0.3, memory=2),
    Family(_noisy, sizes=(-4, -1, 1), prior=0.5, memory=0, H=(1.3, 1.5, 1.7)),
    Family(_averaged, sizes=(-4, -1, 1), prior=0.08, decay=0.9, memory=0, H=_FINE[:12]),
    Family(_autoregressive, sizes=(-2.5, 6, 0.5), prior=0.025, decay=1.0),
    Family(_autoregressive, sizes=(-1.5, 6, 1), prior=0.025, misfit=0.15, H=_WIDE),
    Family(partial(_autoregressive, noise=0.3), sizes=(-1, 5, 1), prior=0.05, misfit=0.1),
    Family(_alternating, sizes=(0, 6, 2), prior=0.14, misfit=0.15, memory=1.5),
    Family(_low_pass, sizes=(-1, 6, 1), prior=0.025, misfit=0.4),
    _arma(0.02, sizes=(1, 5, 1), prior=0.03),
    _arma(0.05, sizes=(0, 5, 1), prior=0.05),
    _arma(0.12, sizes=(-1, 5, 1), prior=0.1),
    _arma(0.28, sizes=(-1, 5, 1), prior=0.3),
    _arma(0.55, sizes=(-1, 5, 1), prior=0.35, within=1.25),
    _arma(2.2, sizes=(-1, 5, 1), prior=0.08),
    _arma(6.0, sizes=(-1, 5, 1), prior=0.08),
    # This curve follows a plain law for some octaves and then rises. Many short series together
    # would take the slightest rise for proof of it.
    Family(_coloured, sizes=(-1, 4, 1), prior=0.2, decay=0.75, misfit=0.05, borrowed=0.1),
    Family(partial(_cycle, height=2.0), sizes=(1.5, 9.5, 1), prior=0.004, decay=1.0, cyclic=True),
    Family(partial(_cycle, height=10.0), sizes=(1.5, 9.5, 1), prior=0.004, decay=1.0, cyclic=True),
)
