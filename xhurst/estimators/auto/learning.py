"""Priors that are learnt: from long pieces of one series, or from many series.

A short stretch cannot tell a distortion from another H. But the distortion belongs to the
instrument or to the weather, so it can be learnt from more data than H can. What is learnt is the
odds of each distortion: a factor on its prior.
"""

from functools import cache

import numpy as np
import scipy

from xhurst._types import Floats, Ints
from xhurst.estimators.auto import tuning
from xhurst.estimators.auto.models import by_distortion, library
from xhurst.estimators.auto.posterior import distortion_evidence, fit_stretches, posterior_mean
from xhurst.estimators.auto.tuning import FAMILIES, Family, Sharing
from xhurst.estimators.variogram import Variogram, VariogramFit, table_unit


def distortion_count(scale: int) -> int:
    return int(library(table_unit(scale)).distortion.max()) + 1


def favouring(family: Family, factor: float, unit: int) -> Floats:
    """Return the odds of each distortion that multiply one family's prior by a factor."""
    return 1 + (factor - 1) * _family_members(unit)[:, FAMILIES.index(family)]


def learn(pieces: Variogram, count: int, sharing: Sharing, min_octave: int) -> Floats:
    """Return a row for each series: the odds of each distortion, and the octave that they are for.

    The variograms are `count` pieces of the first series, then of the second, and so on.
    """
    unit, octave = pieces.unit, _last_octaves(pieces).reshape(-1, count).max(axis=1)
    octave = np.maximum(octave, min_octave)
    prior = by_distortion(_generic(unit), unit)[octave]
    evidence = distortion_evidence(pieces, _flat_in_H(unit), np.repeat(octave, count))
    evidence, in_family = evidence.reshape(len(prior), count, -1), _family_members(unit)
    family_prior = prior @ in_family
    family_evidence = _ratio((evidence * prior[:, None]) @ in_family, family_prior[:, None])
    odds = sharing.distortion * _odds_if_shared(prior, evidence)
    odds += sharing.family * _odds_if_shared(family_prior, family_evidence) @ in_family.T
    return np.column_stack([odds, octave])


def model_priors(learnt: Floats, sharing: Sharing, unit: int, own_octave: int) -> Floats:
    """From rows of `learn`, return priors on the models, for stretches with lags to an octave."""
    generic, odds, octave = _generic(unit), learnt[:, :-1], learnt[:, -1].astype(int)
    priors = odds.take(library(unit).distortion, axis=1)
    priors *= generic[octave]
    priors += (1 - sum(sharing)) * generic[own_octave]
    return priors


def borrowed_odds(series: Variogram, count: int) -> Floats:
    """Return the odds for each group of `count` series, by EM, as (distortion, group)."""
    unit, octave = series.unit, len(series.V) - 1
    generic = by_distortion(_generic(unit), unit)[octave]
    start = generic * (_family_members(unit) @ [family.borrowed for family in FAMILIES])
    likelihood = distortion_evidence(series, _flat_in_H(unit), np.full(len(series.V.T), octave))
    likelihood = likelihood.reshape(-1, count, len(start))
    prior = np.tile(start, (len(likelihood), 1))
    for _ in range(tuning.EM_ROUNDS):
        evidence = np.einsum("gsd,gd->gs", likelihood, prior)
        prior *= np.einsum("gsd,gs->gd", likelihood, _ratio(1.0, evidence))
        prior += tuning.GENERIC_SERIES * start
        prior /= prior.sum(axis=1, keepdims=True)
    return _ratio(prior, generic).T


def fit_borrowing(v: Variogram, odds: Floats) -> VariogramFit:
    """Estimate H under a group's odds.

    Many series can agree on a wrong distortion, where two are nearly alike. So half of the variance
    is the mean squared error that the estimate has under the generic prior.
    """
    fit, alone = posterior_mean(v, odds), fit_stretches(v, _generic(v.unit), _last_octaves(v))
    return fit._replace(variance=(fit.variance + alone.variance + (alone.H - fit.H) ** 2) / 2)


def _odds_if_shared(prior: Floats, evidence: Floats) -> Floats:
    """Return posterior / prior, if all the pieces have one of the hypotheses on the last axis."""
    logs = np.log(np.maximum(evidence, 1e-300)).sum(axis=1)
    odds = np.exp(tuning.TEMPERING * (logs - logs.max(axis=1, keepdims=True)))
    return odds / (odds * prior).sum(axis=1, keepdims=True)


def _ratio(x: Floats | float, y: Floats) -> Floats:
    return np.where(y > 0, x / y, 0)


def _last_octaves(v: Variogram) -> Ints:
    return (v.usable * np.arange(len(v.V))[:, None]).max(axis=0)


@cache
def _generic(unit: int) -> Floats:
    """Return the models' priors before any learning, by the octave of the longest lag."""
    prior = library(unit).prior
    return prior / prior.sum(axis=1, keepdims=True)


@cache
def _flat_in_H(unit: int) -> Floats:
    """Return weights on the models under which no distortion has a higher density of H.

    Some distortions apply only to a narrow range of H. Under their own prior they would gain a
    little on every variogram whose H lies there, and many variograms would make that certainty.
    """
    m = library(unit)
    highest = np.zeros((m.distortion.max() + 1, len(m.prior)))
    np.maximum.at(highest, m.distortion, (m.prior / np.sqrt(m.H_variance)).T)
    return _ratio(m.prior, highest[m.distortion].T)


@cache
def _family_members(unit: int) -> Floats:
    """Return a matrix with a 1 for each distortion and its family."""
    m = library(unit)
    return np.eye(len(FAMILIES))[m.family[np.unique(m.distortion, return_index=True)[1]]]


def agreement(halves: Variogram) -> Floats:
    """Return the log Bayes factor for one distortion in both halves, against one in each.

    The variograms are the halves of the first series, then of the second, and so on.
    """
    unit, octave = halves.unit, _last_octaves(halves).reshape(-1, 2).max(axis=1)
    prior = by_distortion(_generic(unit), unit)[octave]
    evidence = distortion_evidence(halves, _flat_in_H(unit), np.repeat(octave, 2))
    first, second = evidence[::2], evidence[1::2]
    factor = np.vecdot(prior, first * second) / (np.vecdot(prior, first) * np.vecdot(prior, second))
    return np.log(np.maximum(np.nan_to_num(factor, nan=1), 1e-30))  # an empty half says nothing


def chance_of_change(agreement: Floats) -> Floats:
    """Return the posterior chance that the distortion differs between the halves."""
    return scipy.special.expit(np.log(tuning.ODDS_OF_CHANGE) - agreement)
