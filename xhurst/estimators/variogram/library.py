"""Curves log E V_a to compare a series with: one for each family, size of distortion and H."""

from functools import cache
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.estimators.octaves import MAX_LAGS
from xhurst.estimators.variogram.families import FAMILIES, PLAIN, Family, Spectra
from xhurst.estimators.variogram.spectra import frequencies

# Three points with the mean, variance and kurtosis of a normal whose sd is half a step.
_OFFSETS, _WEIGHTS = np.array([-1, 0, 1]) * 3**0.5 / 2, np.array([1, 4, 1]) / 6
_MIN_MISFIT = 0.005  # the sd of log E V_a about any curve, since no real series follows one exactly
_MAX_BEND = 0.15  # a slope that is this close to H counts as part of a scaling range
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
    f = family.spectrum(spectra, t[..., None, None, None])  # (size, offset, H, offset, frequency)
    logs = np.log(at.mean(f))
    logs -= logs[..., :1]
    weights = _WEIGHTS[:, None, None, None] * _WEIGHTS[:, None]
    curve, H = (weights * logs).sum(axis=(1, 3)), spectra.H @ _WEIGHTS
    logs, away = logs - curve[:, None, :, None], spectra.H - H[:, None]

    octave = np.maximum(sizes + 2, 0)[:, None] if family.memory is None else family.memory
    memory = np.broadcast_to(octave, curve.shape[:2]).astype(float)
    misfit = _misfit(family, curve, memory)
    if family.variant:
        other = family.variant(spectra, sizes[:, None, None, None])[:, :, 1]
        shift = np.log(at.mean(other) / at.mean(f[:, 1, :, 1]))
        misfit += shift[..., None] * shift[..., None, :]
    if family.cyclic:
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
        cyclic=np.full(shape, float(family.cyclic)),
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
    bent = (bend > _MAX_BEND) | (bend < -np.minimum(_MAX_BEND, H[:, None] / 2))
    reach = np.maximum((bent * _OCTAVES[1:]).max(axis=-1), np.floor(memory) * (family.misfit > 0))
    reach = np.floor(memory) - 2 if family.cyclic else reach  # only its peak must be seen
    prior = family.prior * family.decay**reach * np.gradient(family.H) * np.where(H > 1.05, 0.2, 1)
    if family is PLAIN:
        # At a small H noise hardly bends the curve, so a straight one is weak evidence of none.
        return (prior * np.where(H < 0.15, 0.15, 1))[..., None] * np.ones(MAX_LAGS)
    # H near 0 under a long memory mimics nearly any curve.
    prior *= np.where(H < 0.1, 0.35, 1)
    return prior[..., None] * (np.maximum(reach, 1)[..., None] < _OCTAVES)


def _misfit(family: Family, curve: Floats, memory: Floats) -> Floats:
    """Return the covariance of a real curve about its model.

    Any short filter changes V_a by a constant, and by terms that are smaller by a factor of a².
    So each lag under the memory has an error of its own, and the nugget has one more.
    """
    own = family.misfit / (1 + 4.0 ** (_OCTAVES + 1 - memory[..., None]))
    at_memory = np.take_along_axis(curve, memory[..., None].astype(int), axis=-1)
    nugget = family.misfit * np.minimum(np.exp(at_memory - curve), 1)
    independent = (own**2 + _MIN_MISFIT**2)[..., None] * np.eye(MAX_LAGS)
    return independent + nugget[..., None] * nugget[..., None, :]


def _cycle_misfit(share: Floats, sizes: Floats) -> Floats:
    """Return the covariance that comes from a cycle's `share` in V_a.

    Its height is uncertain, and a lag over half its period may add all of it or none.
    """
    phase = (share * (_OCTAVES > sizes[:, None, None])) ** 2
    return phase[..., None] * np.eye(MAX_LAGS) + 0.5 * share[..., None] * share[..., None, :]
