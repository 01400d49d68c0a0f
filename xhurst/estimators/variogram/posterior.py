"""H as the posterior mean over a library of distorted power laws.

Under each model, H and the steps d of log V_a from one lag to the next are jointly normal. With μ
and C the mean and covariance of d, and c its covariance with H, the model has

    χ² = (d − μ)ᵀ C⁻¹ (d − μ)        weight ∝ prior · (1 + χ² / ν)^−32 / √det C
    E[H | d] = E H + cᵀ C⁻¹ (d − μ)        Var[H | d] = Var H − cᵀ C⁻¹ c

The weight has Student's tail, since log V_a has a longer one than a normal. The spread of H between
the models is part of its variance, and stands for a bend that is too small to detect. Every step
is smooth, so H never jumps from one model to another. Arrays have the models along their last axis.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.estimators.variogram.library import Models, library
from xhurst.estimators.variogram.sample import Variogram, VariogramFit, nugget_share, solve
from xhurst.kernels import has_kernel

_BATCH = 96  # series at a time, so that an array over the models stays in cache
_BANDS_PER_OCTAVE = 4  # of the inflation; interpolation within a band moves H by under 1e-6


class Averaging(NamedTuple):
    """How the models are combined. tests/studies/distortions.py measures the result."""

    # The estimate gives the plain power law this many times its weight, so that a clean series
    # loses little. The variance, which is taken about that estimate, does not favour it.
    plain_odds: float = 6.0
    # Models under this share of the greatest weight are left out of the fitted curve, for speed.
    minor: float = 0.4


class _Design(NamedTuple):
    """All that the law of d depends on, apart from the inflation. It can serve as a cache's key."""

    unit: int
    lags: int
    octaves: tuple[int, ...]  # of the usable lags
    share: tuple[float, ...]  # 1 / count
    extra: tuple[float, ...]

    @classmethod
    def of(cls, v: Variogram, series: int, octaves: Ints) -> "_Design":
        one = v.select(np.s_[series : series + 1])
        share, extra = one.share[octaves, 0], one.extra[octaves, 0]
        return cls(v.unit, len(v.V), *(tuple(y.tolist()) for y in (octaves, share, extra)))

    @property
    def models(self) -> Models:
        return _applicable(self.unit, self.octaves[-1])


class _Law(NamedTuple):
    """The joint normal law of d, H and the curve log(E V_a / V_first) under each model."""

    mean: Floats
    covariance: Floats
    with_H: Floats
    curve: Floats
    with_curve: Floats  # (lag, step, model)


@np.errstate(all="ignore")
def posterior_mean(v: Variogram) -> VariogramFit:
    """Estimate H, allowing for whatever distortion of the short lags each series may have."""
    usable = v.usable
    lags, first, last = usable.sum(axis=0), usable.argmax(0), len(v.V) - 1 - usable[::-1].argmax(0)
    alike = v.complete & (lags >= 2) & (usable == v.long_enough).all(axis=0)
    others = ~alike & (lags >= 2)
    means, rule = np.full((6 + len(v.V), len(lags)), np.nan), Averaging()
    if alike.any():
        means[:, alike] = _by_matrix_products(v.select(alike), rule)
    if others.any():
        means[:, others] = series_by_series(
            v.select(others), usable[:, others], library(v.unit), rule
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


def _law(design: _Design, inflation: float) -> _Law:
    m, used, share = design.models, list(design.octaves), np.array(design.share)[:, None]
    extra, pairs, diagonal = (
        np.array(design.extra)[:, None],
        np.ix_(used, used),
        (range(len(used)),),
    )
    sampling = m.sampling[pairs] * np.minimum(share, share[:, None])
    covariance = m.spread[pairs] + inflation * sampling
    covariance[diagonal * 2] += extra
    # The mean of log V_a lies half its variance under log E V_a.
    mean = m.curve[used] - (sampling[diagonal * 2] + extra) / 2
    return _Law(
        mean=np.diff(mean, axis=0),
        covariance=np.diff(np.diff(covariance, axis=0), axis=1),
        with_H=np.diff(m.with_H[used], axis=0),
        curve=m.curve[: design.lags] - mean[0],
        with_curve=np.diff(m.spread[: design.lags, used] - covariance[0], axis=1),
    )


def _steps(V: Floats) -> Floats:
    return np.diff(np.log(np.clip(V / V[0], 1e-40, 1e40)), axis=0)


@has_kernel("posterior")
def series_by_series(v: Variogram, usable: Bools, models: Models, rule: Averaging) -> Floats:
    """Return what `_average` does, for series that each have their own counts."""

    def one(series: int) -> Floats:
        octaves = np.flatnonzero(usable[:, series])
        design = _Design.of(v, series, octaves)
        law, m = _law(design, v.inflation[series]), design.models
        residual = _steps(v.V[octaves, series])[:, None] - law.mean
        solution, determinant = solve(law.covariance, np.stack([residual, law.with_H], axis=1))
        alpha, gain = solution.swapaxes(0, 1)
        return _average(
            design,
            rule,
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
    design: _Design,
    rule: Averaging,
    *,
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
    m, nu = design.models, 64 - len(design.octaves)
    chi2 = np.clip(chi2, 0, 1e5, out=chi2)
    weight = nu / (nu + chi2)
    for _ in range(5):
        weight *= weight
    weight *= factor

    favour = 1 + (rule.plain_odds - 1) * m.plain
    total, favoured, plain, cyclic, memory = (
        np.array([np.ones_like(favour), favour, favour * m.plain, m.cyclic, m.memory]) @ weight.T
    )
    estimate = (weight * H) @ favour / favoured
    H -= estimate[:, None]
    H *= H
    H += variance
    spread, misfit = (np.einsum("sm,sm->s", weight, y) / total for y in (H, chi2))

    # The threshold is subtracted, so that a model fades out of the curve and does not drop out.
    weight -= rule.minor * weight.max(axis=1, keepdims=True)
    some = np.flatnonzero(weight.max(axis=0) > 0)
    main = np.maximum(weight[:, some], 0) * favour[some]
    means = estimate, spread, misfit, plain / favoured, cyclic / total, memory / total
    return np.vstack([*means, curve(main, some).T / main.sum(axis=1)])


class _Tables(NamedTuple):
    """Each model's results as polynomials in u = [d, 1], at a few inflations on the first axis."""

    chi2: Floats  # the coefficients of u_i u_j, for i ≤ j
    H: Floats  # those of u_i
    curve: Floats  # likewise, by lag
    factor: Floats  # prior / √det C
    variance: Floats


def _by_matrix_products(v: Variogram, rule: Averaging) -> Floats:
    """Do as `series_by_series` for complete series, whose laws differ only by their inflation."""
    octaves = np.flatnonzero(v.usable[:, 0])
    design, (i, j) = _Design.of(v, 0, octaves), np.triu_indices(len(octaves))
    u = np.vstack([_steps(v.V[octaves]), np.ones(len(v.inflation))]).T
    bands = np.ceil(_BANDS_PER_OCTAVE * np.log2(v.inflation)).astype(int)

    def products(tables: _Tables, shares: Floats, u: Floats) -> Floats:
        def times(features: Floats, table: Floats) -> Floats:
            blended = (shares[:, :, None] * features[:, None]).reshape(len(u), -1)
            return blended @ table.reshape(blended.shape[1], -1)

        def curve(w: Floats, some: Ints) -> Floats:
            sums = np.tensordot(w, tables.curve[some], 1)  # (series, node, lag, i)
            return np.einsum("snli,sni->sl", sums, shares[:, :, None] * u[:, None])

        return _average(
            design,
            rule,
            chi2=times(u[:, i] * u[:, j], tables.chi2),
            factor=np.dot(shares, tables.factor),
            H=times(u, tables.H),
            variance=np.dot(shares, tables.variance),
            curve=curve,
        )

    out = np.empty((6 + design.lags, len(u)))
    for band in np.unique(bands).tolist():
        members, nodes = np.flatnonzero(bands == band), _nodes(band)
        # Lagrange's weights, for a polynomial in 1 / inflation.
        powers = np.vander(nodes[0] / v.inflation[members] - 1, len(nodes))
        shares = powers @ np.linalg.inv(np.vander(nodes[0] / nodes - 1))
        for batch in (np.s_[start : start + _BATCH] for start in range(0, len(members), _BATCH)):
            series = members[batch]
            out[:, series] = products(_tables(design, band), shares[batch], u[series])
    return out


def _nodes(band: int) -> Floats:
    """Return the inflations at which a band is tabulated. Band 0 is that of no inflation."""
    return 2 ** ((band - np.array([0, 0.25, 0.75, 1] if band else [0])) / _BANDS_PER_OCTAVE)


@lru_cache(maxsize=32)
def _tables(design: _Design, band: int) -> _Tables:
    m, size, at_nodes = design.models, len(design.octaves), []
    i, j = np.triu_indices(size)
    for inflation in _nodes(band):
        law = _law(design, inflation)
        # The residual d − μ is R u.
        identity = np.broadcast_to(np.eye(size - 1)[..., None], law.covariance.shape)
        R = np.concatenate([identity, -law.mean[:, None]], axis=1)
        solution, determinant = solve(law.covariance, np.hstack([R, law.with_H[:, None]]))
        alpha, gain = solution[:, :-1], solution[:, -1]
        chi2 = np.einsum("aim,ajm->ijm", R, alpha)[i, j] * np.where(i == j, 1, 2)[:, None]
        H = np.einsum("am,aim->im", law.with_H, alpha)
        curve = np.einsum("lam,aim->lim", law.with_curve, alpha)
        H[-1] += m.H
        curve[:, -1] += law.curve
        # A factor that all models share does not matter, and this one eases the interpolation.
        factor = m.prior[0] / np.sqrt(determinant / inflation ** (size - 1))
        at_nodes.append((chi2, H, curve, factor, m.H_variance - (law.with_H * gain).sum(axis=0)))
    tables = _Tables(*map(np.array, zip(*at_nodes, strict=True)))
    return tables._replace(curve=np.moveaxis(tables.curve, -1, 0).copy())


@lru_cache(maxsize=64)
def _applicable(unit: int, last: int) -> Models:
    """Return the models for series whose longest lag is at an octave, with only that prior."""
    models = library(unit)
    models = models._replace(prior=models.prior[last : last + 1])
    return Models(*(np.ascontiguousarray(y[..., models.prior[0] > 0]) for y in models))
