"""H as the posterior mean over the models.

Under each model, H and the steps d of log V_a from one lag to the next are jointly normal. With μ
and C the mean and covariance of d, and c its covariance with H, the model has

    χ² = (d − μ)ᵀ C⁻¹ (d − μ)        likelihood ∝ (1 + χ² / ν)^−32 / √det C
    E[H | d] = E H + cᵀ C⁻¹ (d − μ)        Var[H | d] = Var H − cᵀ C⁻¹ c

The spread of H between the models is part of the variance, and stands for a bend that is too small
to detect. Every step is smooth, so H never jumps from one model to another.

Variograms of one design share C. Their χ² and E[H | d] are then polynomials in u = [d, 1], and one
matrix product with a `Table` gives them for all variograms and all models. `Posterior` does that.
The rest of this file sorts variograms by design. Arrays have the models along their last axis.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.models import Models, by_distortion, library
from xhurst.estimators.theory import MAX_LAGS
from xhurst.estimators.variogram import Variogram, VariogramFit, nugget_share, solve
from xhurst.kernels import has_kernel

_BATCH = 64  # variograms at a time, so that an array over the models stays in cache


class Design(NamedTuple):
    """All that the law of d depends on, apart from the inflation. It can serve as a cache's key."""

    unit: int
    lags: int  # at which the fitted curve is wanted
    octaves: tuple[int, ...]  # of the usable lags
    share: tuple[float, ...]  # 1 / count
    extra: tuple[float, ...]

    @property
    def nu(self) -> int:
        return 2 * tuning.TAIL_EXPONENT - len(self.octaves)

    def sampling(self, m: Models) -> Floats:
        """Return the covariance of log V_a under each model, without inflation or `extra`."""
        share = np.array(self.share)[:, None]
        return m.sampling[np.ix_(self.octaves, self.octaves)] * np.minimum(share, share[:, None])


class Table(NamedTuple):
    """Each model's results for one design, at one or a few inflations along the first axis."""

    root: Floats  # likelihood^(−1/32), as the coefficients of `_products(u)`
    H: Floats  # E[H | d], as those of u
    curve: Floats  # the mean of log(E V_a / V_first), likewise, with the shape (model, lag, i)
    variance: Floats  # Var[H | d]
    perfect: Floats  # the root at χ² = 0


def _tabulate(design: Design, m: Models, inflation: float, d: Floats | None = None) -> Table:
    """Return the table at one inflation. If it is for one given d, then u is just [1]."""
    used, sampling, extra = (
        list(design.octaves),
        design.sampling(m),
        np.array(design.extra)[:, None],
    )
    diagonal = np.diag_indices(len(used))
    covariance = m.spread[np.ix_(used, used)] + inflation * sampling
    covariance[diagonal] += extra
    # The mean of log V_a lies half its variance under log E V_a.
    mean = m.curve[used] - (sampling[diagonal] + extra) / 2
    C, mu = np.diff(np.diff(covariance, axis=0), axis=1), np.diff(mean, axis=0)
    with_H = np.diff(m.with_H[used], axis=0)
    with_curve = np.diff(m.spread[: design.lags, used] - covariance[0], axis=1)

    # The residual d − μ is R u.
    if d is None:
        R = np.hstack([np.broadcast_to(np.eye(len(C))[..., None], C.shape), -mu[:, None]])
    else:
        R = (d[:, None] - mu)[:, None]
    solution, determinant = solve(C, np.hstack([R, with_H[:, None]]))
    alpha, gain, (i, j) = solution[:, :-1], solution[:, -1], _pairs_of(R.shape[1])
    root = np.einsum("aim,ajm->ijm", R, alpha)[i, j] * np.where(i == j, 1, 2)[:, None] / design.nu
    H, curve = np.einsum("am,aim->im", with_H, alpha), np.einsum("lam,aim->lim", with_curve, alpha)
    root[-1] += 1
    H[-1] += m.H
    curve[:, -1] += m.curve[: design.lags] - mean[0]
    # A factor that all models share does not matter, and this one is smooth in the inflation.
    logs = np.log(determinant)
    perfect = np.exp((logs - logs.mean()) / (2 * tuning.TAIL_EXPONENT))
    variance = m.H_variance - (with_H * gain).sum(axis=0)
    fields = root * perfect, H, np.moveaxis(curve, -1, 0), variance, perfect
    return Table(*(field[None] for field in fields))


class Posterior:
    """The models' weights for some variograms of one design, with the shape (variogram, model).

    `shares` interpolate between the table's inflations. The `prior` is overwritten.
    """

    def __init__(
        self, table: Table, u: Floats, prior: Floats, shares: Floats | None = None
    ) -> None:
        self.table, self.u, self.shares = table, u, shares
        self.root = self._times(_products(u), table.root)
        inverse_likelihood = self.root * self.root
        for _ in range(tuning.TAIL_EXPONENT.bit_length() - 2):
            inverse_likelihood *= inverse_likelihood  # far faster than `**`
        self.weight = np.divide(prior, inverse_likelihood, out=prior)

    def moments(self, favour: Floats, caution: Floats) -> tuple[Floats, Floats]:
        """Return the mean of H, and the variance about it, each with its own odds on the models."""
        odds, H = np.array([favour, caution]), self._times(self.u, self.table.H)
        weighted = self.weight * H
        (favoured, cautious), (H_favoured, H_cautious) = odds @ self.weight.T, odds @ weighted.T
        weighted *= H
        squares = weighted @ caution + self._sum(self.weight, self.table.variance * caution)
        mean = H_favoured / favoured
        return mean, (squares - 2 * mean * H_cautious) / cautious + mean**2

    def mean(self, values: Floats, odds: Floats) -> Floats:
        """Return the mean of something that depends on the model alone."""
        total, count = np.array([values * odds, odds]) @ self.weight.T
        return total / count

    def chi2(self, nu: int) -> Floats:
        ratio = self._sum(self.weight * self.root, 1 / self.table.perfect) / self.weight.sum(axis=1)
        return nu * (ratio - 1)

    def curve(self, favour: Floats) -> Floats:
        """Return the mean of log(E V_a / V_first) over the main models, by lag."""
        # The threshold is subtracted, so that a model fades out of the curve and does not drop out.
        weight = self.weight - tuning.MINOR_WEIGHT * self.weight.max(axis=1, keepdims=True)
        some = np.flatnonzero(weight.max(axis=0) > 0)
        main = np.maximum(weight[:, some], 0) * favour[some]
        sums = np.tensordot(main, self.table.curve[:, some], (1, 1))
        u = self._blended(self.u).reshape(len(main), -1, self.u.shape[1])
        return np.einsum("snli,sni->ls", sums, u) / main.sum(axis=1)

    def gradient(self, mean: Floats, favour: Floats) -> Floats:
        """Return the derivative of the `mean` of H by d, for a table at one inflation."""
        (root,), (H,), (i, j) = self.table.root, self.table.H, _pairs_of(self.u.shape[1])
        weight = self.weight * favour
        # Each model's H moves with d, and so does its weight, in proportion to root^−32.
        pull = (weight * (self.u @ H - mean[:, None]) / self.root) @ root.T
        upper = np.zeros((*self.u.shape, self.u.shape[1]))
        upper[:, i, j] = -tuning.TAIL_EXPONENT * pull
        by_u = weight @ H.T + np.einsum("sij,sj->si", upper + upper.swapaxes(1, 2), self.u)
        return by_u[:, :-1] / weight.sum(axis=1, keepdims=True)

    def _blended(self, features: Floats) -> Floats:
        if self.shares is None:
            return features
        return (self.shares[:, :, None] * features[:, None]).reshape(len(features), -1)

    def _times(self, features: Floats, coefficients: Floats) -> Floats:
        return self._blended(features) @ coefficients.reshape(-1, coefficients.shape[-1])

    def _sum(self, weight: Floats, values: Floats) -> Floats:
        """Return Σ weight · values over the models, for values that depend on the inflation."""
        sums = weight @ values.T
        return sums[:, 0] if self.shares is None else np.vecdot(sums, self.shares)


def _steps(V: Floats) -> Floats:
    """Return d. Its limits keep the 32nd power of the root from overflowing."""
    return np.diff(np.log(np.clip(V / V[0], 1e-40, 1e40)), axis=0)


def _steps_and_one(V: Floats) -> Floats:
    """Return u, with the shape (variogram, i)."""
    return np.column_stack([_steps(V).T, np.ones(V.shape[1])])


def _products(u: Floats) -> Floats:
    """Return u_i u_j for i ≤ j."""
    i, j = _pairs_of(u.shape[1])
    return u[:, i] * u[:, j]


@cache
def _pairs_of(size: int) -> tuple[Ints, ...]:
    return np.triu_indices(size)


def _odds_on_plain(m: Models, odds: float) -> Floats:
    return 1 + (odds - 1) * m.plain


def _batches(members: Ints) -> list[Ints]:
    return [members[i : i + _BATCH] for i in range(0, len(members), _BATCH)]


# Whole series


class Averaging(NamedTuple):
    """The tuning, in a form that the kernel can take."""

    plain_odds: float = tuning.PLAIN_ODDS
    variance_odds: Floats = np.maximum(np.arange(MAX_LAGS + 1.0) - tuning.LAGS_BEFORE_NARROWING, 1)
    minor: float = tuning.MINOR_WEIGHT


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
        means[:, alike] = _complete_series(v.select(alike), odds_of(alike), rule)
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
    """Return what `_summarise` does, for series that each have a design of their own."""
    found = []
    for series in range(usable.shape[1]):
        octaves = np.flatnonzero(usable[:, series])
        design = _design_of(v, series, octaves)
        m, d = _applicable(design.unit, design.octaves[-1]), _steps(v.V[octaves, series])
        table = _tabulate(design, m, v.inflation[series], d)
        posterior = Posterior(table, np.ones((1, 1)), _prior(m, odds, np.array([series])))
        found.append(_summarise(posterior, design, m, rule))
    return np.concatenate(found, axis=1)


def _complete_series(v: Variogram, odds: Floats | None, rule: Averaging) -> Floats:
    """Do the same for complete series, whose laws differ only by their inflation."""
    octaves = np.flatnonzero(v.usable[:, 0])
    design, u = _design_of(v, 0, octaves), _steps_and_one(v.V[octaves])
    m = _applicable(design.unit, design.octaves[-1])
    bands = np.ceil(tuning.BANDS_PER_OCTAVE * np.log2(v.inflation)).astype(int)
    out = np.empty((6 + design.lags, len(bands)))
    for band in np.unique(bands).tolist():
        table, nodes = _table_of_band(design, band), _nodes(band)
        # Lagrange's weights, for a polynomial in 1 / inflation.
        lagrange = np.linalg.inv(np.vander(nodes[0] / nodes - 1))
        for some in _batches(np.flatnonzero(bands == band)):
            shares = np.vander(nodes[0] / v.inflation[some] - 1, len(nodes)) @ lagrange
            posterior = Posterior(table, u[some], _prior(m, odds, some), shares)
            out[:, some] = _summarise(posterior, design, m, rule)
    return out


def _summarise(posterior: Posterior, design: Design, m: Models, rule: Averaging) -> Floats:
    """Return H, its variance, χ², the shares of plain and cyclic laws, the memory and the curve."""
    favour, even = _odds_on_plain(m, rule.plain_odds), np.ones(len(m.H))
    caution = _odds_on_plain(m, rule.variance_odds[len(design.octaves)])
    return np.vstack(
        [
            *posterior.moments(favour, caution),
            posterior.chi2(design.nu),
            posterior.mean(m.plain, favour),
            posterior.mean(m.cyclic, even),
            posterior.mean(m.memory, even),
            posterior.curve(favour),
        ]
    )


def _prior(m: Models, odds: Floats | None, series: Ints) -> Floats:
    if odds is None:
        return np.repeat(m.prior, len(series), axis=0)
    return m.prior * odds[series].take(m.distortion, axis=1)


def _design_of(v: Variogram, series: int, octaves: Ints) -> Design:
    one = v.select(np.s_[series : series + 1])
    share, extra = one.share[octaves, 0], one.extra[octaves, 0]
    return Design(v.unit, len(v.V), *(tuple(y.tolist()) for y in (octaves, share, extra)))


def _nodes(band: int) -> Floats:
    """Return the inflations at which a band is tabulated. Band 0 is that of no inflation."""
    return 2 ** ((band - np.array([0, 0.25, 0.75, 1] if band else [0])) / tuning.BANDS_PER_OCTAVE)


@lru_cache(maxsize=32)
def _table_of_band(design: Design, band: int) -> Table:
    m = _applicable(design.unit, design.octaves[-1])
    at_nodes = (_tabulate(design, m, inflation) for inflation in _nodes(band))
    return Table(*map(np.concatenate, zip(*at_nodes, strict=True)))


@lru_cache(maxsize=64)
def _applicable(unit: int, last: int) -> Models:
    """Return the models for series whose longest lag is at an octave, with only that prior."""
    models = library(unit)
    models = models._replace(prior=models.prior[last : last + 1])
    return Models._make(np.ascontiguousarray(y[..., models.prior[0] > 0]) for y in models)


# Windows and segments


class StretchFit(NamedTuple):
    """One result for each stretch, which is NaN where it has under two usable lags."""

    H: Floats
    variance: Floats
    power_law_share: Floats  # A k^2H / E V_k
    sampling_variance: Floats  # the part of the variance that is not doubt about the distortion


class StretchTable(NamedTuple):
    """All that stretches of one design need to know of the models."""

    table: Table
    noise: Floats  # the sampling variance of gᵀ d, as the coefficients of `_products(g)`
    favour: Floats
    log_share: Floats  # of the power law in E V_k


def fit_stretches(
    v: Variogram, priors: Floats, prior_of: Ints, with_sampling: bool = False
) -> StretchFit:
    """Return the posterior of H in stretches, each of which names a row of the `priors`."""
    out = np.full((4, len(prior_of)), np.nan)
    for members, design, u in _by_design(v):
        out[: 3 + with_sampling, members] = stretches_of_design(
            _stretch_table(design), u, priors, prior_of[members], with_sampling
        )
    H, variance, log_share, sampling_variance = out
    return StretchFit(H, variance, np.exp(log_share), sampling_variance)


@has_kernel("stretches")
def stretches_of_design(
    known: StretchTable, u: Floats, priors: Floats, prior_of: Ints, with_sampling: bool
) -> Floats:
    """Return the fields of a StretchFit, with the logarithm of the share."""
    out, even = np.empty((3 + with_sampling, len(u))), np.ones(len(known.favour))
    for some in _batches(np.arange(len(u))):
        posterior = Posterior(known.table, u[some], priors[prior_of[some]])
        H, variance = posterior.moments(known.favour, even)
        out[:3, some] = H, variance, posterior.mean(known.log_share, known.favour)
        if with_sampling:
            # By the delta method, with the posterior mean of the sampling covariance of d.
            gradient = posterior.gradient(H, known.favour)
            terms = _products(gradient), posterior.weight @ known.noise.T
            out[3, some] = np.vecdot(*terms) / posterior.weight.sum(axis=1)
    return out


def distortion_evidence(v: Variogram, priors: Floats, prior_of: Ints) -> Floats:
    """Return each stretch's likelihood of each distortion, up to a factor; 0 without data."""
    out = np.zeros((len(prior_of), library(v.unit).distortion.max() + 1))
    for members, design, u in _by_design(v):
        table = _stretch_table(design).table
        for some in _batches(np.arange(len(u))):
            weight = Posterior(table, u[some], priors[prior_of[members[some]]]).weight
            sums = by_distortion(weight, v.unit)
            out[members[some]] = sums / sums.sum(axis=1, keepdims=True)
    return out


def _by_design(v: Variogram) -> Iterator[tuple[Ints, Design, Floats]]:
    """Yield the stretches that have one design, with that design and their u.

    Ends and holes give each stretch counts of its own, and a table for each would be slow. So the
    variances of its log V_a are rounded to a design with two numbers, s · S_aa + e.
    tests/estimators/test_stretches.py measures how far this moves H.
    """
    usable, S = v.usable, _walk_variances(v.unit)[: len(v.V), None]
    variance, lags = v.inflation * v.share * S + v.extra, usable.sum(axis=0)
    # s suits the upper half of the lags, and e is what the first lag has beyond that.
    upper = usable & (usable.cumsum(axis=0) > lags // 2)
    log_s = np.log2(np.where(upper, variance / S, 1)).sum(axis=0) / upper.sum(axis=0)
    log_s = np.round(2 * log_s) / 2
    s, first = np.exp2(log_s), usable.argmax(axis=0)
    excess = (variance / s - S)[first, np.arange(len(s))]
    log_e = np.round(np.log2(np.clip(excess, 0.5, 1e3)))  # of e / s, where −1 stands for e = 0
    # The rounded design misstates the bias of the logarithm, so the data make up the difference.
    V = v.V * np.exp(((v.share - s) * S + v.extra) / 2)

    fitted = np.flatnonzero(lags >= 2)
    keys = ((2 * log_s * 16 + log_e) * 2**MAX_LAGS + np.exp2(np.arange(len(V))) @ usable)[fitted]
    for key in np.unique(keys):
        members = fitted[keys == key]
        i, octaves = members[0], np.flatnonzero(usable[:, members[0]])
        e, size = s[i] * 2 ** log_e[i] * (log_e[i] >= 0), len(octaves)
        design = Design(v.unit, 0, tuple(octaves.tolist()), (s[i],) * size, (e,) * size)
        yield members, design, _steps_and_one(V.take(members, axis=1)[octaves])


@lru_cache(maxsize=96)
def _stretch_table(design: Design) -> StretchTable:
    m = library(design.unit)
    # At the last lag, every curve has become its power law.
    log_share = m.curve[-1] - (MAX_LAGS - 1) * np.log(4) * m.H
    favour = _odds_on_plain(m, tuning.PLAIN_ODDS_IN_STRETCH)
    covariance = design.sampling(m) + np.diag(design.extra)[..., None]
    i, j = _pairs_of(len(covariance) - 1)
    noise = np.diff(np.diff(covariance, axis=0), axis=1)[i, j] * np.where(i == j, 1, 2)[:, None]
    return StretchTable(_tabulate(design, m, inflation=1.0), noise, favour, log_share)


@cache
def _walk_variances(unit: int) -> Floats:
    """Return S_aa of a plain random walk."""
    m = library(unit)
    return m.sampling.diagonal()[np.argmin(abs(m.H - 0.5) + (m.plain == 0))]
