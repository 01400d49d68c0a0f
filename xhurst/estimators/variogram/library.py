"""Curves log E V_a to compare a series with: one for each H, distortion and size."""

from functools import cache
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.memory import aligned
from xhurst.engine.simd import LANES
from xhurst.estimators.variogram.families import Family, Source, families
from xhurst.estimators.variogram.lags import MOST_LAGS
from xhurst.estimators.variogram.spectra import Frequencies, frequencies

P = dict(
    free=0.03,
    free_s=0.2,
    noise=0.1,
    noise_l=0.03,
    noise_s=0.15,
    avg=0.1,
    ar=0.1,
    ar_l=0.05,
    ar_s=0.15,
    alt=0.03,
    alt_s=0.15,
    lp=0.03,
    lp_s=0.4,
    shelf=0.03,
    shelf_s=0.05,
    col=0.02,
    col_s=0.05,
    decay=0.2,
    over=0.2,
    low=1.0,
    tol=0.15,
    wiggle=0.005,
    margin=1,
    dpow=2,
    nug=1.0,
)

_H = np.array([0.02, 0.06, 0.125, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.12, 1.3, 1.5, 1.7])
_H_STEP = np.gradient(_H)
# Three points that have the mean, variance and kurtosis of a normal whose sd is half a step.
_OFFSETS, _WEIGHTS = np.array([-1, 0, 1]) * 3**0.5 / 2, np.array([1, 4, 1]) / 6


class Models(NamedTuple):
    """Normal laws of H and log E V_a, up to its level. Each covers one cell of H and size."""

    prior: Floats
    H: Floats
    H_variance: Floats
    curve: Floats  # (lag): the mean of log E V_a
    cross: Floats  # (lag): its covariance with H
    spread: Floats  # (lag, lag): its covariance
    sampling: Floats  # (lag, lag): S_ab
    memory: Floats  # the octave from which the curve is a power law plus a nugget
    reach: Floats  # the octave from which its slope is near H
    clean: Floats  # 1 for a plain power law, else 0


class Library(NamedTuple):
    """Models in blocks of eight, along the first and last axes, in order of their reach."""

    models: Models
    blocks: Ints  # by the octave of a series' longest lag: how many blocks apply to it


def _models(family: Family, source: Source, at: Frequencies) -> Models:
    """Return a family's models, along the axes (size, H)."""
    t = family.sizes[:, None] + family.step * _OFFSETS
    f = family.spectrum(source, t[:, :, None, None, None])  # (size, offset, H, offset, frequency)
    cloud = np.log(at.mean(f))
    cloud -= cloud[..., :1]
    curve = np.einsum("i,j,tihja->tha", _WEIGHTS, _WEIGHTS, cloud)
    cloud -= curve[:, None, :, None]
    dH = _points() - (H := _points() @ _WEIGHTS)[:, None]
    weighted = cloud * _WEIGHTS[:, None, None, None] * _WEIGHTS[:, None]
    memory = np.maximum(family.memory(family.sizes), 0)[:, None]
    slack = family.slack / (1 + 2.0 ** (P["dpow"] * (np.arange(MOST_LAGS) - memory + 1)))
    spread = np.einsum("tihja,tihjb->thab", weighted, cloud)
    spread += (slack**2 + P["wiggle"] ** 2)[:, None, :, None] * np.eye(MOST_LAGS)
    anchor = np.take_along_axis(curve, np.floor(memory)[..., None].astype(int), -1)
    nugget = P["nug"] * family.slack * np.minimum(np.exp(anchor - curve), 1)
    spread += nugget[..., None] * nugget[..., None, :]
    bend = np.diff(curve) / np.log(4) - H[:, None]
    bent = (bend > P["tol"]) | (bend < -np.minimum(P["tol"], H[:, None] / 2))
    reach = np.maximum(
        (bent * np.arange(1, MOST_LAGS)).max(axis=-1), np.floor(memory) if family.slack else 0
    )
    clean = family.slack == 0 and len(family.sizes) == 1
    prior = (
        family.prior
        * _H_STEP
        * np.exp(-P["decay"] * reach)
        * np.where(H > 1.05, P["over"], 1)
        * np.where((H < 0.1) & (not clean), P["low"], 1)
    )
    ones = np.ones_like(prior)
    return Models(
        prior=prior,
        H=H * ones,
        H_variance=dH**2 @ _WEIGHTS * ones,
        curve=curve,
        cross=np.einsum("tihja,hj->tha", weighted, dH),
        spread=spread,
        sampling=at.covariance(f[:, 1, :, 1]),
        memory=memory * ones,
        reach=reach * ones,
        clean=clean * ones,
    )


def _points() -> Floats:
    return np.maximum(_H[:, None] + _H_STEP[:, None] * _OFFSETS, 1e-3)


@cache
def _source(unit: int) -> Source:
    at = frequencies(unit)
    fbm, averaged = at.fbm(_points()), at.fbm(_points(), averaged=True)
    first = at.mean(fbm)[..., :1]
    return Source(fbm / first, averaged / first, at.s2 / 6, at.s2 * unit**2, unit)


@cache
def library(unit: int) -> Library:
    """Return the models for lags unit · 2^j."""
    at, source = frequencies(unit), _source(unit)
    parts = zip(
        *(_models(family, source, at) for family in families(P) if family.prior), strict=True
    )
    models = Models(
        *(np.concatenate([x.reshape(-1, *x.shape[2:]) for x in part]) for part in parts)
    )
    needs = np.where(models.clean, 0, np.maximum(models.reach + P["margin"], 2))
    order, blocks = [], []
    for octave in range(MOST_LAGS):
        group = np.flatnonzero(needs == octave)
        order += [*group[np.argsort(models.H[group], kind="stable")], *[-1] * (-len(group) % LANES)]
        blocks.append(len(order) // LANES)

    def in_blocks(x: Floats) -> Floats:
        x = np.moveaxis(x.reshape(-1, LANES, *x.shape[1:]), 1, -1)
        out = aligned(x.shape)
        out[...] = x
        return out

    chosen = Models(*(x[order] for x in models))
    chosen.prior[np.less(order, 0)] = 0  # these only fill a block
    return Library(Models(*map(in_blocks, chosen)), np.array(blocks))
