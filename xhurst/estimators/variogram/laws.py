"""What each model implies for a variogram, and for H given that variogram.

Under each model, H and the steps d of log V_a from one lag to the next are jointly normal. With μ
and C the mean and covariance of d, and c its covariance with H, the model has

    χ² = (d − μ)ᵀ C⁻¹ (d − μ)        likelihood ∝ (1 + χ² / ν)^−32 / √det C
    E[H | d] = E H + cᵀ C⁻¹ (d − μ)        Var[H | d] = Var H − cᵀ C⁻¹ c

The likelihood has Student's tail, since log V_a has a longer one than a normal. Variograms of one
design share C. Their χ² and E[H | d] are then polynomials in d, and one matrix product gives them
for all variograms and all models. Arrays have the models along their last axis.
"""

from typing import NamedTuple

import numpy as np

from xhurst._types import Floats
from xhurst.estimators.variogram.library import Models
from xhurst.estimators.variogram.sample import solve

BATCH = 64  # variograms at a time, so that an array over the models stays in cache


class Design(NamedTuple):
    """All that the law of d depends on, apart from the inflation. It can serve as a cache's key."""

    unit: int
    lags: int
    octaves: tuple[int, ...]  # of the usable lags
    share: tuple[float, ...]  # 1 / count
    extra: tuple[float, ...]

    @property
    def nu(self) -> int:
        return 64 - len(self.octaves)


class Law(NamedTuple):
    """The joint normal law of d, H and the curve log(E V_a / V_first) under each model."""

    mean: Floats
    covariance: Floats
    with_H: Floats
    curve: Floats
    with_curve: Floats  # (lag, step, model)


class Polynomials(NamedTuple):
    """Each model's results, as polynomials in u = [d, 1]."""

    chi2: Floats  # the coefficients of `products(u)`
    H: Floats  # those of u
    curve: Floats  # likewise, by lag
    determinant: Floats
    variance: Floats


def steps(V: Floats) -> Floats:
    """Return d."""
    return np.diff(np.log(np.clip(V / V[0], 1e-40, 1e40)), axis=0)


def products(u: Floats) -> Floats:
    """Return u_i u_j for i ≤ j, from u of the shape (variogram, i)."""
    i, j = np.triu_indices(u.shape[1])
    return u[:, i] * u[:, j]


def power_32(y: Floats) -> Floats:
    """Raise to the 32nd power in place, which is far faster than `**`."""
    for _ in range(5):
        y *= y
    return y


def joint_law(design: Design, m: Models, inflation: float) -> Law:
    used, share = list(design.octaves), np.array(design.share)[:, None]
    extra, pairs = np.array(design.extra)[:, None], np.ix_(used, used)
    diagonal = np.diag_indices(len(used))
    sampling = m.sampling[pairs] * np.minimum(share, share[:, None])
    covariance = m.spread[pairs] + inflation * sampling
    covariance[diagonal] += extra
    # The mean of log V_a lies half its variance under log E V_a.
    mean = m.curve[used] - (sampling[diagonal] + extra) / 2
    return Law(
        mean=np.diff(mean, axis=0),
        covariance=np.diff(np.diff(covariance, axis=0), axis=1),
        with_H=np.diff(m.with_H[used], axis=0),
        curve=m.curve[: design.lags] - mean[0],
        with_curve=np.diff(m.spread[: design.lags, used] - covariance[0], axis=1),
    )


def polynomials(design: Design, m: Models, inflation: float) -> Polynomials:
    law, size = joint_law(design, m, inflation), len(design.octaves)
    # The residual d − μ is R u.
    identity = np.broadcast_to(np.eye(size - 1)[..., None], law.covariance.shape)
    R = np.concatenate([identity, -law.mean[:, None]], axis=1)
    solution, determinant = solve(law.covariance, np.hstack([R, law.with_H[:, None]]))
    alpha, gain, (i, j) = solution[:, :-1], solution[:, -1], np.triu_indices(size)
    chi2 = np.einsum("aim,ajm->ijm", R, alpha)[i, j] * np.where(i == j, 1, 2)[:, None]
    H = np.einsum("am,aim->im", law.with_H, alpha)
    curve = np.einsum("lam,aim->lim", law.with_curve, alpha)
    H[-1] += m.H
    curve[:, -1] += law.curve
    return Polynomials(chi2, H, curve, determinant, m.H_variance - (law.with_H * gain).sum(axis=0))
