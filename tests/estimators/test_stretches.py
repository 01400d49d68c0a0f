"""The posterior of many stretches, and its sums, against slow and direct ones."""

import numpy as np
import pytest

from tests import varying
from xhurst.engine.blocks import Block
from xhurst.engine.cells import Cells
from xhurst.estimators.auto.models import library
from xhurst.estimators.auto.posterior import fit_stretches
from xhurst.estimators.cells import EvenSums
from xhurst.estimators.increments import Differences, Increments

LAGS = [1 << j for j in range(7)]


def in_cells(paths, cells, side="both", kind="path"):
    n, count = paths.shape[1], len(paths)
    block = Block(x=paths.T, starts=np.zeros(count, int), position=0, count=n, wanted=range(n))
    increments = Increments(kind=kind, scale=1, breaks=np.zeros(0, int), eps=1e-16, bridge=True)
    with np.errstate(all="ignore"):
        return EvenSums.in_cells(Differences(increments, block), cells, LAGS, side)


def direct_posterior(v, i, prior):
    """Return the mean and standard deviation of H, with the variogram's own counts."""
    m, used = library(1), np.flatnonzero(v.usable[:, i])
    share, extra, D = v.share[used, i], v.extra[used, i], np.diff(np.eye(len(used)), axis=0)
    sampling = m.sampling[np.ix_(used, used)].T * np.minimum.outer(share, share)
    C = D @ (m.spread[np.ix_(used, used)].T + v.inflation[i] * sampling + np.diag(extra)) @ D.T
    bias = (sampling.diagonal(0, 1, 2) + extra) / 2
    residual, c = (np.log(v.V[used, i]) + bias - m.curve[used].T) @ D.T, m.with_H[used].T @ D.T
    alpha, gain = (np.linalg.solve(C, y[..., None])[..., 0] for y in (residual, c))
    chi2, H = (residual * alpha).sum(axis=1), m.H + (c * alpha).sum(axis=1)
    weight = prior * (1 + chi2 / (64 - len(used))) ** -32 / np.sqrt(np.linalg.det(C))
    mean = np.average(H, weights=weight * (1 + 2 * m.plain))
    spread = np.average((H - mean) ** 2 + m.H_variance - (c * gain).sum(axis=1), weights=weight)
    return mean, np.sqrt(spread)


@pytest.mark.parametrize("name", ["clean", "noise 1", "AR(1) 0.7", "GARCH"])
@pytest.mark.parametrize(("kind", "missing"), [("path", 0), ("path", 0.25), ("noise", 0.15)])
def test_rounding_the_design_moves_h_by_a_small_share_of_its_error(name, kind, missing):
    x = varying.simulate(name, 0.5, 1025, 8, seed=0)
    x = np.diff(x) if kind == "noise" else x[:, 1:]
    x[np.random.default_rng(1).random(x.shape) < missing] = np.nan
    prior = library(1).prior[len(LAGS) - 1]
    with np.errstate(all="ignore"):
        v = in_cells(x, Cells(0, 1024, 1), kind=kind).variogram(1, robust=True)
        fit = fit_stretches(v, prior[None], np.zeros(len(x), int))
        H, stderr = np.transpose([direct_posterior(v, i, prior) for i in range(len(x))])
    # The error of bridging grows faster with the lag than the rounded design allows for.
    assert np.sqrt(np.mean(((fit.H - H) / stderr) ** 2)) < (0.2 if kind == "path" else 1 / 3)
    assert np.sqrt(np.mean((np.sqrt(fit.variance) / stderr - 1) ** 2)) < 0.2


@pytest.mark.parametrize(("side", "lead"), [("past", 0), ("both", 1), ("future", 2)])
def test_cells_hold_the_increments_that_do_not_span_a_jump(side, lead):
    x = varying.simulate("clean", 0.5, 960, 1, seed=0)
    x[:, 500:] += 100
    sums = in_cells(x, Cells(0, 320, 3), side).lags
    for j, a in enumerate(LAGS):
        ends = np.arange(2 * a, 960)
        squares = (x[0, 2 * a :] - 2 * x[0, a:-a] + x[0, : -2 * a]) ** 2
        # The jump lies in the run of the rows 496 to 511, all of which is left out.
        kept = (ends < 496) | (ends - 2 * a >= 511)
        cell = (ends[kept] - lead * a) // 320
        np.testing.assert_allclose(sums.squares[j, :, 0], np.bincount(cell, squares[kept], 3))
        np.testing.assert_array_equal(sums.counts[j, :, 0], np.bincount(cell, minlength=3))


@pytest.mark.parametrize("name", ["clean", "noise 1", "AR(1) 0.7"])
def test_the_sampling_variance_is_the_scatter_under_one_prior(name):
    x = varying.simulate(name, 0.5, 1024, 300, seed=2)
    prior = library(1).prior[len(LAGS) - 1][None]
    with np.errstate(all="ignore"):
        v = in_cells(x, Cells(0, 1024, 1)).variogram(1, robust=True)
        fit = fit_stretches(v, prior, np.zeros(len(x), int), with_sampling=True)
    assert np.sqrt(fit.sampling_variance.mean()) == pytest.approx(fit.H.std(), rel=0.25)
