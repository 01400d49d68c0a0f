"""Curves log E V_a to compare a series with: one for each family, size of distortion and H."""

from functools import cache
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.memory import aligned
from xhurst.engine.simd import WIDE
from xhurst.estimators.variogram.families import FAMILIES, PLAIN, Family, Source
from xhurst.estimators.variogram.lags import MOST_LAGS
from xhurst.estimators.variogram.spectra import frequencies

# Three points with the mean, variance and kurtosis of a normal whose sd is half a step.
_OFFSETS, _WEIGHTS = np.array([-1, 0, 1]) * 3**0.5 / 2, np.array([1, 4, 1]) / 6
_WIGGLE = 0.005  # the sd of log E V_a about any curve: no real series follows one exactly
_STRAIGHT = 0.15  # a slope this near to H counts as a scaling range
_OCTAVES = np.arange(MOST_LAGS)


class Models(NamedTuple):
    """Normal laws of H and log E V_a, but for its level. Each covers one cell of H and size."""

    prior: Floats  # by the octave of a series' longest lag
    H: Floats
    H_variance: Floats
    curve: Floats  # by lag: the mean of log E V_a
    cross: Floats  # by lag: its covariance with H
    spread: Floats  # by two lags: its covariance
    sampling: Floats  # by two lags: S_ab
    memory: Floats  # the octave from which the curve is a power law plus a nugget
    plain: Floats  # 1 for a plain power law, else 0
    cycle: Floats  # likewise


class Library(NamedTuple):
    """Models in blocks of WIDE, along the first and last axes, in order of the lags they need."""

    models: Models
    blocks: Ints  # by the octave of a series' longest lag: how many blocks apply to it


@cache
def library(unit: int) -> Library:
    """Return the models for the lags unit · 2^j."""
    parts = zip(*(_models(family, unit) for family in FAMILIES), strict=True)
    models = Models(*(np.concatenate([x.reshape(-1, *x.shape[2:]) for x in xs]) for xs in parts))
    applies = models.prior > 0
    blocks = -(-applies.sum(axis=0) // WIDE)
    order = np.lexsort([models.H, -applies.sum(axis=1)])[: blocks[-1] * WIDE]
    filled = Models(*(x[np.resize(order, blocks[-1] * WIDE)] for x in models))
    filled.prior[len(order) :] = 0
    return Library(Models(*map(_in_blocks, filled)), blocks)


def _in_blocks(x: Floats) -> Floats:
    x = np.moveaxis(x.reshape(-1, WIDE, *x.shape[1:]), 1, -1)
    out = aligned(x.shape)
    out[...] = x
    return out


@cache
def _source(nodes: tuple[float, ...], unit: int) -> Source:
    """Return the undistorted spectra at three points about each node of H."""
    at = frequencies(unit)
    H = np.maximum(np.array(nodes)[:, None] + np.gradient(nodes)[:, None] * _OFFSETS, 1e-3)
    fbm, averaged = at.fbm(H), at.fbm(H, averaged=True)
    V = at.mean(fbm)[..., :1]
    return Source(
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
    at, source = frequencies(unit), _source(family.H, unit)
    first, last, step = family.sizes
    sizes = np.arange(first, last + step / 2, step)
    t = sizes[:, None] + step * _OFFSETS
    f = family.spectrum(source, t[..., None, None, None])  # (size, offset, H, offset, frequency)
    cloud = np.log(at.mean(f))
    cloud -= cloud[..., :1]
    weights = _WEIGHTS[:, None, None, None] * _WEIGHTS[:, None]
    curve, H = (weights * cloud).sum(axis=(1, 3)), source.H @ _WEIGHTS
    cloud, away = cloud - curve[:, None, :, None], source.H - H[:, None]

    octave = np.maximum(sizes + 2, 0)[:, None] if family.memory is None else family.memory
    memory = np.broadcast_to(octave, curve.shape[:2]).astype(float)
    slack = _slack(family, curve, memory)
    if family.variant:
        other = family.variant(source, sizes[:, None, None, None])[:, :, 1]
        shift = np.log(at.mean(other) / at.mean(f[:, 1, :, 1]))
        slack += shift[..., None] * shift[..., None, :]
    if family.cycle:
        slack += _scatter(1 - at.mean(source.fbm[:, 1]) / at.mean(f[:, 1, :, 1]), sizes)
    shape = curve.shape[:2]
    return Models(
        prior=_prior(family, H, curve, memory),
        H=np.broadcast_to(H, shape),
        H_variance=np.broadcast_to(away**2 @ _WEIGHTS, shape),
        curve=curve,
        cross=np.einsum("tihja,hj->tha", weights * cloud, away),
        spread=np.einsum("tihja,tihjb->thab", weights * cloud, cloud) + slack,
        sampling=at.covariance(f[:, 1, :, 1]),
        memory=memory,
        plain=np.full(shape, float(family is PLAIN)),
        cycle=np.full(shape, float(family.cycle)),
    )


def _prior(family: Family, H: Floats, curve: Floats, memory: Floats) -> Floats:
    """Return the models' priors, by the octave of a series' longest lag.

    A model applies only if its curve straightens within the series' lags: a bend that may lie
    anywhere would let any curve stand for any H.
    """
    bend = np.diff(curve) / np.log(4) - H[:, None]
    # Heavy noise flattens any curve, so a small H must show at least half of its own slope.
    bent = (bend > _STRAIGHT) | (bend < -np.minimum(_STRAIGHT, H[:, None] / 2))
    reach = np.maximum((bent * _OCTAVES[1:]).max(axis=-1), np.floor(memory) * (family.slack > 0))
    reach = np.floor(memory) - 2 if family.cycle else reach  # its peak need only be in sight
    prior = family.prior * family.decay**reach * np.gradient(family.H) * np.where(H > 1.05, 0.2, 1)
    if family is PLAIN:
        # At a small H noise hardly bends the curve, so a straight one is weak evidence of none.
        return (prior * np.where(H < 0.15, 0.15, 1))[..., None] * np.ones(MOST_LAGS)
    # H near 0 under a long memory mimics nearly any curve.
    prior *= np.where(H < 0.1, 0.35, 1)
    return prior[..., None] * (np.maximum(reach, 1)[..., None] < _OCTAVES)


def _slack(family: Family, curve: Floats, memory: Floats) -> Floats:
    """Return the covariance of a real curve about its model.

    Any short filter changes V_a by a constant, and by terms that are smaller by a factor of a².
    So each lag under the memory has an error of its own, and the nugget has one more.
    """
    own = family.slack / (1 + 4.0 ** (_OCTAVES + 1 - memory[..., None]))
    at_memory = np.take_along_axis(curve, memory[..., None].astype(int), axis=-1)
    nugget = family.slack * np.minimum(np.exp(at_memory - curve), 1)
    independent = (own**2 + _WIGGLE**2)[..., None] * np.eye(MOST_LAGS)
    return independent + nugget[..., None] * nugget[..., None, :]


def _scatter(share: Floats, sizes: Floats) -> Floats:
    """Return the covariance that comes from a cycle's `share` in V_a.

    Its height is uncertain, and a lag over half its period may add all of it or none.
    """
    phase = (share * (_OCTAVES > sizes[:, None, None])) ** 2
    return phase[..., None] * np.eye(MOST_LAGS) + 0.5 * share[..., None] * share[..., None, :]
