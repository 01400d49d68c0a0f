"""Tests for data that do not follow the method's model: a wrong kind, a cycle, or a bent curve."""

from dataclasses import replace

from xhurst._types import Bools
from xhurst.diagnostics.bends import MIN_EFFECT, MIN_Z_SCORE
from xhurst.diagnostics.evidence import Evidence, Finding, on_sample
from xhurst.diagnostics.scores import MISFIT_PVALUE, NEAR_ZERO, Checks, Scores


@on_sample
def cycle(e: Evidence) -> Finding:
    return {"period": e.cycle} if e.cycle else False


@on_sample
def noise_as_path(e: Evidence) -> Finding:
    return e.subject.increments.kind != "noise" and e.in_most(e.scores.other_kind)


@on_sample
def path_as_noise(e: Evidence) -> Finding:
    return e.subject.increments.kind == "noise" and e.in_most(e.scores.other_kind)


@on_sample
def falls_to_zero(e: Evidence) -> Finding:
    """For a call that allows for short lags, and so would hide that H falls to 0 from them."""
    if not (e.assumptions.allows_for or e.subject.auto_scale):
        return False
    scores, increments = e.scores, e.sample.increments
    if e.subject.auto_scale and increments.scale > 1 and e.in_most(scores.H < 0.15):
        scores = e.scores_of(replace(e.checks, increments=replace(increments, scale=1)))
    falls = scores.scale_dependent * scores.falls
    return e.in_most(scores.far_H < NEAR_ZERO) and e.clearest(falls) is not None


@on_sample
def hump(e: Evidence) -> Finding:
    if not e.humped:
        return False
    max_scale = int(8 * e.scores.peak_lag[e.bent])  # a slope spans three octaves
    if e.assumptions.curve and e.assumptions.curve.lags[-1] <= max_scale:
        return False
    return {"far_lag": e.scores.far_lag[e.bent], "max_scale": max_scale}


@on_sample
def depends_on_scale(e: Evidence) -> Finding:
    if e.assumptions.allows_for or e.bent is None:
        return False
    k, H = e.subject.increments.scale, e.scores.H[e.bent]
    far_H, far_lag = e.scores.far_H[e.bent], e.scores.far_lag[e.bent]
    if abs(far_H - H) < MIN_EFFECT:
        return {"values": f"between the lags {k} and {far_lag:.0f}"}
    return {"values": f"{H:.2f} at lag {k}, {far_H:.2f} from lag {far_lag:.0f}"}


@on_sample
def depends_on_scale_with_cycle(e: Evidence) -> Finding:
    return bool(e.cycle) and depends_on_scale(e)


@on_sample
def falls_with_scale(e: Evidence) -> Finding:
    if e.subject.increments.kind == "noise" or not (values := depends_on_scale(e)):
        return False
    H, far_H = e.scores.H, e.scores.far_H
    return e.in_most(far_H < NEAR_ZERO) and bool(H[e.bent] > far_H[e.bent]) and values


@on_sample
def loud_stretch(e: Evidence) -> Finding:
    explained = e.humped or (e.cycle and e.assumptions.allows_for)
    pooled = e.assumptions.pools_squares
    return pooled and not explained and e.clearest(e.scores.dominance.z) is not None


@on_sample
def no_scaling_range(e: Evidence) -> Finding:
    if not e.assumptions.curve or e.humped:
        return False
    estimator = e.assumptions.curve
    estimator = replace(estimator, increments=e.sample.increments, n=e.sample.size)
    fitted = estimator.fitted(*e.sample.summarise(*estimator.sums))
    return e.in_most(fitted.pvalue < MISFIT_PVALUE)


@on_sample
def outside_unit_interval(e: Evidence) -> Finding:
    if not e.assumptions.clip or e.humped:
        return False
    H, error = (e.scores.far_H, 0.1) if e.assumptions.allows_for else (e.scores.H, e.scores.stderr)
    return e.in_most(abs(H - 0.5) > 0.5 + 2 * error)


def is_scale_dependent(scores: Scores, checks: Checks) -> Bools:
    """No method allows for a hump."""
    matters = (scores.peak_lag > 0) | (not checks.assumptions.allows_for)
    return (scores.scale_dependent > MIN_Z_SCORE) & matters


def is_other_kind(scores: Scores, checks: Checks) -> Bools:
    """A method that allows for bent short lags would otherwise hide a fall to 0."""
    hidden_fall = scores.falls & (scores.scale_dependent > MIN_Z_SCORE)
    return scores.other_kind | (hidden_fall & bool(checks.assumptions.allows_for))


def is_dominated(scores: Scores, checks: Checks) -> Bools:
    return scores.dominance.z > MIN_Z_SCORE
