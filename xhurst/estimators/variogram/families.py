"""The distortions that `fit_ladder` allows for, and how likely each is before seeing the data.

A family is a spectrum with a size t, at which it is tried in even steps. Lengths are in units of
the first lag.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats


class Source(NamedTuple):
    """Spectra of steps, by H and frequency."""

    fbm: Floats  # scaled to V = 1 at the first lag
    averaged: Floats  # of its means over each sampling interval
    white: Floats  # of white noise on the path, also with V = 1
    s2: Floats  # 4 sin²(ω/2) times the first lag squared
    unit: int  # the first lag, in samples


class Family(NamedTuple):
    prior: float  # of each size
    sizes: Floats
    step: float
    spectrum: Callable[[Source, Floats], Floats]
    memory: Callable[[Floats], Floats]  # log₂ of the lag from which only a nugget is left
    slack: float = 0.0  # the standard deviation of log V about the curve, under that lag


def _clean(x: Source, t: Floats) -> Floats:
    return x.fbm + 0 * t


def _noisy(x: Source, t: Floats) -> Floats:
    return x.fbm + 2**t * x.white


def _averaged(x: Source, t: Floats) -> Floats:
    return x.averaged + 2**t * (x.fbm - x.averaged)


def _autoregressive(x: Source, t: Floats) -> Floats:
    return x.fbm / (1 + 4**t * x.s2)


def _alternating(x: Source, t: Floats) -> Floats:
    return x.fbm / (1 - x.s2 / (4 * x.unit**2 * (1 + 2**-t)))


def _low_pass(x: Source, t: Floats) -> Floats:
    return x.fbm / (1 + (4**t * x.s2) ** 2)


def _shelf(level: float) -> Callable[[Source, Floats], Floats]:
    return lambda x, t: x.fbm * (1 + level * 4**t * x.s2) / (1 + 4**t * x.s2)


def _coloured(size: float) -> Callable[[Source, Floats], Floats]:
    return lambda x, t: x.fbm + size * x.white * 8**t / (1 + 4**t * x.s2)


def families(P: dict[str, float]) -> list[Family]:
    def fam(prior, low, high, step, spectrum, memory, slack=0.0):
        return Family(prior, np.arange(low, high + step / 2, step), step, spectrum, memory, slack)

    none = lambda t: 0 * t
    return [
        fam(1.0, 0, 0, 1, _clean, none),
        fam(P["free"], 1, 7, 1, _clean, lambda t: t, P["free_s"]),
        fam(P["noise"], -4, 12, 1, _noisy, none),
        fam(P["noise_l"], -3, 12, 1.5, _noisy, lambda t: 0 * t + 1, P["noise_s"]),
        fam(P["avg"], -4, -1, 1, _averaged, none),
        fam(P["ar"], -2.5, 6, 0.5, _autoregressive, lambda t: t + 2),
        fam(P["ar_l"], -1.5, 6, 1, _autoregressive, lambda t: t + 2, P["ar_s"]),
        fam(P["alt"], 0, 6, 2, _alternating, lambda t: 0 * t + 1.5, P["alt_s"]),
        fam(P["lp"], -1, 6, 1, _low_pass, lambda t: t + 2, P["lp_s"]),
        fam(P["shelf"], -1, 6, 1, _shelf(0.25), lambda t: t + 2, P["shelf_s"]),
        fam(P["col"], -1, 5, 1, _shelf(3), lambda t: t + 2, P["col_s"]),
        fam(P["col"], -1, 5, 1, _shelf(12), lambda t: t + 2, P["col_s"]),
    ]
