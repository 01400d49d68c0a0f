"""The curves log E V_a that a series is compared with: one for each distortion and range of H.

A distortion is a family of spectra, with a size t. Where a family has a time constant, that is 2^t
times the first lag.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy

from xhurst._types import Floats, Ints
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.tuning import FAMILIES, PLAIN, Family
from xhurst.estimators.theory import MAX_LAGS
from xhurst.estimators.variogram import frequencies


class Spectra(NamedTuple):
    """What the families are made of: spectra of steps, by H and frequency."""

    H: Floats
    fbm: Floats  # scaled to V = 1 at the first lag
    averaged: Floats  # of that fBm's means over each sampling interval
    white: Floats  # of white noise on the path, also with V = 1
    omega: Floats  # ω, times the first lag
    s2: Floats  # 4 sin²(ω/2), times the first lag squared
    unit: int  # the first lag, in samples


def _plain(x: Spectra, t: Floats, _: float) -> Floats:
    return x.fbm + 0 * t


def _noisy(x: Spectra, t: Floats, _: float) -> Floats:
    """Measurement noise, rounding, or a bounce between bid and ask."""
    return x.fbm + 2**t * x.white


def _averaged(x: Spectra, t: Floats, _: float) -> Floats:
    """Means over the sampling interval; those of a few samples keep a share of the aliases."""
    return x.averaged + 2**t * (x.fbm - x.averaged)


def _autoregressive(x: Spectra, t: Floats, noise: float) -> Floats:
    """An AR(1) on the steps, with 4^t = φ / (1 − φ)² if the first lag is 1."""
    return x.fbm / (1 + 4**t * x.s2) + noise * x.white


def _alternating(x: Spectra, t: Floats, _: float) -> Floats:
    """An AR(1) with φ < 0."""
    return x.fbm / (1 - x.s2 / (4 * x.unit**2 * (1 + 2**-t)))


def _low_pass(x: Spectra, t: Floats, _: float) -> Floats:
    """Butterworth's filter of order 2."""
    return x.fbm / (1 + (4**t * x.s2) ** 2)


def _shelf(x: Spectra, t: Floats, level: float) -> Floats:
    """An ARMA(1, 1), which multiplies the power at high frequencies by `level`."""
    return x.fbm * (1 + level * 4**t * x.s2) / (1 + 4**t * x.s2)


def _coloured(x: Spectra, t: Floats, height: float) -> Floats:
    """AR(1) noise on the path."""
    return x.fbm + height * x.white * 8**t / (1 + 4**t * x.s2)


def _cycle(x: Spectra, t: Floats, height: float) -> Floats:
    """A narrow peak, which at half its period, 2^t, adds `height` times fBm's own V."""
    centre, width = np.pi / 2**t, tuning.CYCLE_WIDTH
    peak = np.exp(-0.5 * (np.log(x.omega / centre) / width) ** 2)
    area = centre / x.unit * width * np.sqrt(2 / np.pi)
    return x.fbm + height * 4 ** (t * x.H[..., None]) * (6 / 16) * x.white * peak / area


SPECTRA: dict[str, Callable[[Spectra, Floats, float], Floats]] = {
    "plain": _plain,
    "noisy": _noisy,
    "averaged": _averaged,
    "autoregressive": _autoregressive,
    "alternating": _alternating,
    "low-pass": _low_pass,
    "ARMA": _shelf,
    "coloured": _coloured,
    "cycle": _cycle,
}


# Three points with the mean, variance and kurtosis of a normal whose sd is half a step.
_OFFSETS, _WEIGHTS = np.array([-1, 0, 1]) * 3**0.5 / 2, np.array([1, 4, 1]) / 6
_OCTAVES = np.arange(MAX_LAGS)


class Models(NamedTuple):
    """Normal laws of H and of log E V_a, up to its level. Each covers one cell of H and size."""

    prior: Floats  # by the octave of a series' longest lag
    H: Floats
    H_variance: Floats
    curve: Floats  # by lag: the mean of log E V_a
    with_H: Floats  # by lag: its covariance with H
    spread: Floats  # by two lags: its own covariance
    sampling: Floats  # by two lags: S_ab
    memory: Floats  # the octave from which the curve is a power law plus a nugget
    plain: Floats  # 1 for a plain power law, else 0
    cyclic: Floats  # 1 for a power law with a cycle, else 0
    family: Ints  # its index in FAMILIES
    distortion: Ints  # an index of its family and size, which is shared by all H


@cache
def library(unit: int) -> Models:
    """Return the models for the lags unit · 2^j, along the last axis.

    Those that apply to a series with few lags come first.
    """
    parts = zip(*(_models(family, unit) for family in FAMILIES), strict=True)
    models = Models(*(np.concatenate([x.reshape(-1, *x.shape[2:]) for x in xs]) for xs in parts))
    order = np.lexsort([models.H, -np.count_nonzero(models.prior, axis=1)])
    order = order[models.prior[order, -1] > 0]
    models = Models(*(np.moveaxis(x[order], 0, -1).copy() for x in models))
    pairs = np.column_stack([models.family, models.distortion])
    return models._replace(distortion=np.unique(pairs, axis=0, return_inverse=True)[1].ravel())


@cache
def _undistorted(nodes: tuple[float, ...], unit: int) -> Spectra:
    """Return the undistorted spectra at three points about each node of H."""
    at = frequencies(unit)
    H = np.maximum(np.array(nodes)[:, None] + np.gradient(nodes)[:, None] * _OFFSETS, 1e-3)
    fbm, averaged = at.fbm(H), at.fbm(H, averaged=True)
    V = at.mean(fbm)[..., :1]
    return Spectra(
        H,
        fbm / V,
        averaged / V,
        white=at.s2 / 6,
        omega=at.omega * unit,
        s2=at.s2 * unit**2,
        unit=unit,
    )


def _models(family: Family, unit: int) -> Models:
    """Return a family's models along the axes (size, H), from nine spectra in each cell."""
    at, spectra = frequencies(unit), _undistorted(family.H, unit)
    first, last, step = family.sizes
    sizes = np.arange(first, last + step / 2, step)
    t = sizes[:, None] + step * _OFFSETS
    spectrum, cyclic = SPECTRA[family.spectrum], family.spectrum == "cycle"
    # Its axes are (size, offset, H, offset, frequency).
    f = spectrum(spectra, t[..., None, None, None], family.shape)
    logs = np.log(at.mean(f))
    logs -= logs[..., :1]
    weights = _WEIGHTS[:, None, None, None] * _WEIGHTS[:, None]
    curve, H = (weights * logs).sum(axis=(1, 3)), spectra.H @ _WEIGHTS
    logs, away = logs - curve[:, None, :, None], spectra.H - H[:, None]

    octave = np.maximum(sizes + 2, 0)[:, None] if family.memory is None else family.memory
    memory = np.broadcast_to(octave, curve.shape[:2]).astype(float)
    misfit = _misfit(family, curve, memory)
    if family.shape_spread > 1:
        other = spectrum(spectra, sizes[:, None, None, None], family.shape * family.shape_spread)[
            :, :, 1
        ]
        shift = np.log(at.mean(other) / at.mean(f[:, 1, :, 1]))
        misfit += shift[..., None] * shift[..., None, :]
    if cyclic:
        misfit += _cycle_misfit(1 - at.mean(spectra.fbm[:, 1]) / at.mean(f[:, 1, :, 1]), sizes)
    shape = curve.shape[:2]
    return Models(
        prior=_prior(family, H, curve, memory),
        H=np.broadcast_to(H, shape),
        H_variance=np.broadcast_to(away**2 @ _WEIGHTS, shape),
        curve=curve,
        with_H=np.einsum("tihja,hj->tha", weights * logs, away),
        spread=np.einsum("tihja,tihjb->thab", weights * logs, logs) + misfit,
        sampling=at.covariance(f[:, 1, :, 1]),
        memory=memory,
        plain=np.full(shape, float(family is PLAIN)),
        cyclic=np.full(shape, float(cyclic)),
        family=np.full(shape, FAMILIES.index(family)),
        distortion=np.indices(shape)[0],  # so far within the family
    )


def _prior(family: Family, H: Floats, curve: Floats, memory: Floats) -> Floats:
    """Return the models' priors, by the octave of a series' longest lag.

    A model applies only if its curve straightens within the series' lags: a bend that may lie
    anywhere would let any curve stand for any H.
    """
    bend = np.diff(curve) / np.log(4) - H[:, None]
    # Heavy noise flattens any curve, so a small H must show at least half of its own slope.
    bent = (bend > tuning.MAX_BEND) | (bend < -np.minimum(tuning.MAX_BEND, H[:, None] / 2))
    reach = np.maximum((bent * _OCTAVES[1:]).max(axis=-1), np.floor(memory) * (family.misfit > 0))
    reach = np.floor(memory) - 2 if family.spectrum == "cycle" else reach  # its peak is enough
    prior = family.prior * family.decay**reach * np.gradient(family.H)
    high, if_high = tuning.OVER_ONE
    low, if_low = tuning.SMALL_IF_PLAIN if family is PLAIN else tuning.SMALL_IF_DISTORTED
    prior = prior * np.where(H > high, if_high, 1) * np.where(H < low, if_low, 1)
    if family is PLAIN:
        return prior[..., None] * np.ones(MAX_LAGS)
    return prior[..., None] * (np.maximum(reach, 1)[..., None] < _OCTAVES)


def _misfit(family: Family, curve: Floats, memory: Floats) -> Floats:
    """Return the covariance of a real curve about its model.

    Any short filter changes V_a by a constant, and by terms that are smaller by a factor of a².
    So each lag under the memory has an error of its own, and the nugget has one more.
    """
    own = family.misfit / (1 + 4.0 ** (_OCTAVES + 1 - memory[..., None]))
    at_memory = np.take_along_axis(curve, memory[..., None].astype(int), axis=-1)
    nugget = family.misfit * np.minimum(np.exp(at_memory - curve), 1)
    independent = (own**2 + tuning.MIN_MISFIT**2)[..., None] * np.eye(MAX_LAGS)
    return independent + nugget[..., None] * nugget[..., None, :]


def _cycle_misfit(share: Floats, sizes: Floats) -> Floats:
    """Return the covariance that comes from a cycle's `share` in V_a.

    Its height is uncertain, and a lag over half its period may add all of it or none.
    """
    phase = (share * (_OCTAVES > sizes[:, None, None])) ** 2
    height = tuning.CYCLE_HEIGHT_VARIANCE * share[..., None] * share[..., None, :]
    return phase[..., None] * np.eye(MAX_LAGS) + height


def by_distortion(weights: Floats, unit: int) -> Floats:
    """Sum H out of weights on the models."""
    return np.asarray((_members(unit) @ weights.T).T)


@cache
def _members(unit: int) -> "scipy.sparse.csr_array":
    """Return a matrix with a 1 for each distortion and each of its models."""
    distortion = library(unit).distortion
    return scipy.sparse.csr_array(1.0 * (distortion == np.unique(distortion)[:, None]))
