"""H of a whole series, as the posterior mean over a library of distorted power laws.

`laws.py` gives each model's likelihood, and its mean and variance of H. The spread of H between the
models is part of the variance, and stands for a bend that is too small to detect. Every step is
smooth, so H never jumps from one model to another. Arrays have the models along their last axis.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.estimators.octaves import MAX_LAGS
from xhurst.estimators.variogram import laws
from xhurst.estimators.variogram.laws import Design
from xhurst.estimators.variogram.library import Models, library
from xhurst.estimators.variogram.sample import Variogram, VariogramFit, nugget_share, solve
from xhurst.kernels import has_kernel

_BANDS_PER_OCTAVE = 4  # of the inflation; interpolation within a band moves H by under 1e-6


class Averaging(NamedTuple):
    """How the models are combined. tests/studies/distortions.py measures the result."""

    # The estimate gives the plain power law this many times its weight, so that a clean series
    # loses little.
    plain_odds: float = 6.0
    # The variance is taken about that estimate, with these odds, by the number of lags. Only with
    # many lags is a straight curve such good evidence that the intervals can be narrower.
    variance_odds: Floats = np.maximum(np.arange(MAX_LAGS + 1) - 7.0, 1)
    # Models under this share of the greatest weight are left out of the fitted curve, for speed.
    minor: float = 0.4


@np.errstate(all="ignore")
def posterior_mean(v: Variogram, odds: Floats | None = None) -> VariogramFit:
    """Estimate H, allowing for whatever distortion of the short lags each series may have.

    `odds` multiply the prior, and have the shape (distortion, series).
    """
    usable = v.usable
    lags, first, last = usable.sum(axis=0), usable.argmax(0), len(v.V) - 1 - usable[::-1].argmax(0)
    alike = v.complete & (lags >= 2) & (usable == v.long_enough).all(axis=0)
    others = ~alike & (lags >= 2)
    means, rule = np.full((6 + len(v.V), len(lags)), np.nan), Averaging()

    def odds_of(series: Bools) -> Floats | None:
        return None if odds is None else odds.T[series]

    if alike.any():
        means[:, alike] = _by_matrix_products(v.select(alike), odds_of(alike), rule)
    if others.any():
        means[:, others] = series_by_series(
            v.select(others), usable[:, others], library(v.unit), odds_of(others), rule
        )
    (H, variance, chi2, plain, cyclic, memory), log_curve = means[:6], means[6:]

    series, found = np.arange(len(lags)), ~np.isnan(H)
    curve, distorted = v.V[first, series] * np.exp(log_curve), ~(plain > 0.5)
    start = np.where(distorted & found, np.clip(memory + 0.5, first, last - 1), first).astype(int)
    rise = curve[np.minimum(start + 1, last), series] / curve[start, series] - 1
    return VariogramFit(
        H=H,
        variance=variance,
        curve=curve,
        nugget=np.where(distorted, nugget_share(rise, H), 0),
        scale_min=np.where(found, v.scale << start, np.nan),
        scale_max=np.where(found, v.scale << last, np.nan),
        chi2=chi2,
        lags=1.0 * lags * found,
        parameters=2,
        cyclic=cyclic >= 0.5,
    )


@has_kernel("posterior")
def series_by_series(
    v: Variogram, usable: Bools, models: Models, odds: Floats | None, rule: Averaging
) -> Floats:
    """Return what `_average` does, for series that each have their own counts."""

    def one(series: int) -> Floats:
        octaves = np.flatnonzero(usable[:, series])
        design = _design(v, series, octaves)
        m = _models(design)
        law = laws.joint_law(design, m, v.inflation[series])
        residual = laws.steps(v.V[octaves, series])[:, None] - law.mean
        solution, determinant = solve(law.covariance, np.stack([residual, law.with_H], axis=1))
        alpha, gain = solution.swapaxes(0, 1)
        return _average(
            design,
            rule,
            odds=None if odds is None else odds[series],
            chi2=(residual * alpha).sum(axis=0)[None],
            factor=m.prior[0] / np.sqrt(determinant),
            H=(m.H + (law.with_H * alpha).sum(axis=0))[None],
            variance=(m.H_variance - (law.with_H * gain).sum(axis=0))[None],
            curve=lambda w, some: (
                w @ (law.curve[:, some] + (law.with_curve[..., some] * alpha[:, some]).sum(1)).T
            ),
        )

    return np.concatenate([one(series) for series in range(usable.shape[1])], axis=1)


def _average(
    design: Design,
    rule: Averaging,
    *,
    odds: Floats | None,
    chi2: Floats,
    factor: Floats,
    H: Floats,
    variance: Floats,
    curve: Callable[[Floats, Ints], Floats],
) -> Floats:
    """Average over the models, given arrays of shape (series, model).

    Return H, its variance, χ², the shares of the plain law and of cycles, the memory, and then the
    curve at each lag. `curve(w, some)` sums some models' curves with the weights w.
    """
    m, chi2 = _models(design), np.clip(chi2, 0, 1e5, out=chi2)
    weight = laws.power_32(design.nu / (design.nu + chi2))
    weight *= factor
    if odds is not None:
        weight *= odds[..., m.distortion]

    favour = 1 + (rule.plain_odds - 1) * m.plain
    caution = 1 + (rule.variance_odds[len(design.octaves)] - 1) * m.plain
    total, favoured, cautious, plain, cyclic, memory = (
        np.array([np.ones_like(favour), favour, caution, m.plain, m.cyclic, m.memory]) @ weight.T
    )
    estimate = (weight * H) @ favour / favoured
    H -= estimate[:, None]
    H *= H
    H += variance
    H *= weight
    spread, misfit = H @ caution / cautious, np.vecdot(weight, chi2) / total

    # The threshold is subtracted, so that a model fades out of the curve and does not drop out.
    weight -= rule.minor * weight.max(axis=1, keepdims=True)
    some = np.flatnonzero(weight.max(axis=0) > 0)
    main = np.maximum(weight[:, some], 0) * favour[some]
    shares = rule.plain_odds * plain / favoured, cyclic / total, memory / total
    return np.vstack([estimate, spread, misfit, *shares, curve(main, some).T / main.sum(axis=1)])


class _Tables(NamedTuple):
    """The models' Polynomials at a few inflations, which lie along the first axis."""

    chi2: Floats
    H: Floats
    curve: Floats  # with the models first
    factor: Floats  # prior / √det C
    variance: Floats


def _by_matrix_products(v: Variogram, odds: Floats | None, rule: Averaging) -> Floats:
    """Do as `series_by_series` for complete series, whose laws differ only by their inflation."""
    octaves = np.flatnonzero(v.usable[:, 0])
    design = _design(v, 0, octaves)
    steps_and_1 = np.vstack([laws.steps(v.V[octaves]), np.ones(len(v.inflation))]).T
    bands = np.ceil(_BANDS_PER_OCTAVE * np.log2(v.inflation)).astype(int)

    def average(tables: _Tables, shares: Floats, series: Ints) -> Floats:
        u = steps_and_1[series]

        def times(features: Floats, table: Floats) -> Floats:
            blended = (shares[:, :, None] * features[:, None]).reshape(len(u), -1)
            return blended @ table.reshape(blended.shape[1], -1)

        def curve(w: Floats, some: Ints) -> Floats:
            sums = np.tensordot(w, tables.curve[some], 1)  # (series, node, lag, i)
            return np.einsum("snli,sni->sl", sums, shares[:, :, None] * u[:, None])

        return _average(
            design,
            rule,
            odds=None if odds is None else odds[series],
            chi2=times(laws.products(u), tables.chi2),
            factor=np.dot(shares, tables.factor),
            H=times(u, tables.H),
            variance=np.dot(shares, tables.variance),
            curve=curve,
        )

    out = np.empty((6 + design.lags, len(bands)))
    for band in np.unique(bands).tolist():
        members, nodes = np.flatnonzero(bands == band), _nodes(band)
        # Lagrange's weights, for a polynomial in 1 / inflation.
        powers = np.vander(nodes[0] / v.inflation[members] - 1, len(nodes))
        shares = powers @ np.linalg.inv(np.vander(nodes[0] / nodes - 1))
        for batch in (np.s_[i : i + laws.BATCH] for i in range(0, len(members), laws.BATCH)):
            out[:, members[batch]] = average(_tables(design, band), shares[batch], members[batch])
    return out


def _nodes(band: int) -> Floats:
    """Return the inflations at which a band is tabulated. Band 0 is that of no inflation."""
    return 2 ** ((band - np.array([0, 0.25, 0.75, 1] if band else [0])) / _BANDS_PER_OCTAVE)


@lru_cache(maxsize=32)
def _tables(design: Design, band: int) -> _Tables:
    m, nodes = _models(design), _nodes(band)
    at_nodes = (laws.polynomials(design, m, inflation) for inflation in nodes)
    chi2, H, curve, determinant, variance = map(np.array, zip(*at_nodes, strict=True))
    # A factor that all models share does not matter, and this one eases the interpolation.
    factor = m.prior[0] / np.sqrt(determinant / nodes[:, None] ** (len(design.octaves) - 1))
    return _Tables(chi2, H, np.moveaxis(curve, -1, 0).copy(), factor, variance)


def _design(v: Variogram, series: int, octaves: Ints) -> Design:
    one = v.select(np.s_[series : series + 1])
    share, extra = one.share[octaves, 0], one.extra[octaves, 0]
    return Design(v.unit, len(v.V), *(tuple(y.tolist()) for y in (octaves, share, extra)))


def _models(design: Design) -> Models:
    return _applicable(design.unit, design.octaves[-1])


@lru_cache(maxsize=64)
def _applicable(unit: int, last: int) -> Models:
    """Return the models for series whose longest lag is at an octave, with only that prior."""
    models = library(unit)
    models = models._replace(prior=models.prior[last : last + 1])
    return Models._make(np.ascontiguousarray(y[..., models.prior[0] > 0]) for y in models)
