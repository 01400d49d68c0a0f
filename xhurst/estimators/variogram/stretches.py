"""The posterior for many stretches of series, such as windows or segments, each under its prior.

Ends and holes give each stretch counts of its own, and a law for each would be slow. So the
variances of its log V_a are rounded to a design with two numbers, s · S_aa + e, and the stretches
of one design share their tables. tests/estimators/test_stretches.py measures how far this moves H.
"""

from collections.abc import Iterator
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.estimators.octaves import MAX_LAGS
from xhurst.estimators.variogram import laws
from xhurst.estimators.variogram.laws import Design
from xhurst.estimators.variogram.library import library
from xhurst.estimators.variogram.sample import Variogram

# As in `posterior.py`, the estimate favours the plain power law, and its variance does not.
_PLAIN_ODDS = 3.0


class StretchFit(NamedTuple):
    """One result for each stretch, which is NaN where it has under two usable lags."""

    H: Floats
    variance: Floats
    power_law_share: Floats  # A k^2H / E V_k


class _Table(NamedTuple):
    root: Floats  # the coefficients of likelihood^(−1/32)
    H: Floats
    columns: Floats  # what the weights are multiplied by: see `fit_stretches`


def fit_stretches(v: Variogram, priors: Floats, prior_of: Ints) -> StretchFit:
    """Return the posterior mean and variance of H. Each stretch names a row of the `priors`."""
    out = np.full((3, len(prior_of)), np.nan)
    for some, u, weight, table in _posteriors(v, priors, prior_of):
        total, favoured, variance, log_share = table.columns @ weight.T
        H = u @ table.H
        weight *= H
        H_total, H_favoured = table.columns[:2] @ weight.T
        estimate, squares = H_favoured / favoured, np.vecdot(weight, H)
        spread = (variance + squares - 2 * estimate * H_total) / total + estimate**2
        out[:, some] = estimate, spread, np.exp(log_share / favoured)
    return StretchFit(*out)


def distortion_evidence(v: Variogram, priors: Floats, prior_of: Ints) -> Floats:
    """Return each stretch's likelihood of each distortion, up to a factor; 0 without data."""
    out = np.zeros((len(prior_of), library(v.unit).distortion.max() + 1))
    for some, _, weight, _ in _posteriors(v, priors, prior_of):
        out[some] = by_distortion(weight, v.unit) / weight.sum(axis=1, keepdims=True)
    return out


def by_distortion(weights: Floats, unit: int) -> Floats:
    """Sum H out of weights on the models."""
    order, starts = _in_order_of_distortion(unit)
    return np.add.reduceat(weights[:, order], starts, axis=1)


def _posteriors(
    v: Variogram, priors: Floats, prior_of: Ints
) -> Iterator[tuple[Ints, Floats, Floats, _Table]]:
    """Yield batches of stretches, with their u = [d, 1], their models' weights, and their table."""
    for design, members, u in _by_design(v):
        table, products = _table(design), laws.products(u)
        for batch in (np.s_[i : i + laws.BATCH] for i in range(0, len(members), laws.BATCH)):
            weight = priors[prior_of[members[batch]]]
            weight /= laws.power_32(products[batch] @ table.root)
            yield members[batch], u[batch], weight, table


def _by_design(v: Variogram) -> Iterator[tuple[Design, Ints, Floats]]:
    """Yield each rounded design, the stretches that have it, and their u."""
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
        d = laws.steps(V[np.ix_(octaves, members)])
        yield design, members, np.column_stack([d.T, np.ones(len(members))])


@lru_cache(maxsize=96)
def _table(design: Design) -> _Table:
    m = library(design.unit)
    each = laws.polynomials(design, m, inflation=1.0)
    root = each.chi2 / design.nu
    root[-1] += 1
    root *= (each.determinant / each.determinant.min()) ** (1 / 64)
    favour = 1 + (_PLAIN_ODDS - 1) * m.plain
    # At the last lag, every curve has become its power law.
    log_share = m.curve[-1] - (MAX_LAGS - 1) * np.log(4) * m.H
    columns = np.array([np.ones_like(favour), favour, each.variance, favour * log_share])
    return _Table(root, each.H, columns)


@cache
def _walk_variances(unit: int) -> Floats:
    """Return S_aa of a plain random walk."""
    m = library(unit)
    return m.sampling.diagonal()[np.argmin(abs(m.H - 0.5) + (m.plain == 0))]


@cache
def _in_order_of_distortion(unit: int) -> tuple[Ints, Ints]:
    distortion = library(unit).distortion
    order = np.argsort(distortion, kind="stable")
    return order, np.unique(distortion[order], return_index=True)[1]
