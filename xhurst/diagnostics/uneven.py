"""Tests for uneven samples. They judge by the variogram, since the others need even steps."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xhurst._types import Floats
from xhurst.diagnostics.bends import MIN_EFFECT, MIN_Z_SCORE
from xhurst.diagnostics.evidence import Evidence, Finding
from xhurst.diagnostics.sample import Sample, Subject
from xhurst.diagnostics.scores import MISFIT_PVALUE, NEAR_ZERO
from xhurst.estimators.auto.whole_series import OverallAuto, fit_auto
from xhurst.estimators.multiscale import fit_power_law

_MAX_INFLATION = 100  # a kurtosis of 300, which hardly any record reaches without an outlier
_FIRST_LONG_OCTAVE = 4
_MIN_SMOOTHNESS = 1.1  # noise whose H is over this is a path


class _Estimates(NamedTuple):
    """For each series of the sample that has an H."""

    near: Floats  # H by a plain power law, which the short lags decide
    tail: Floats  # the same from the longer lags alone
    far: Floats  # H beyond any distortion
    far_stderr: Floats
    inflation: Floats


def _estimates(subject: Subject) -> _Estimates | None:
    if subject.increments.outline is None or not subject.in_memory:
        return None
    sample = Sample.of(subject)
    overall = OverallAuto(increments=sample.increments, n=sample.size)
    (sums,) = sample.summarise(*overall.sums)
    v = overall.summary(sums).variogram
    near, far = fit_power_law(v).H, fit_auto(v)
    # Returns over uneven steps differ in size, which tilts the short lags even if they are noise.
    long = np.arange(len(v.V))[:, None] >= min(_FIRST_LONG_OCTAVE, len(v.V) - 3)
    tail = fit_power_law(v._replace(count=v.count * long)).H
    found = np.array([near, tail, far.H, np.sqrt(far.variance), v.inflation])
    return _Estimates(*found[:, np.isfinite(near)]) if np.isfinite(near).any() else None


def outliers(e: Evidence) -> Finding:
    found = e.once(_estimates)
    loud = found and (found.inflation > _MAX_INFLATION).any()
    return bool(loud) and {"kind": e.subject.increments.kind}


def other_kind(e: Evidence) -> Finding:
    if not (found := e.once(_estimates)):
        return False
    if e.subject.increments.kind == "noise":
        return bool(np.median(found.near) > _MIN_SMOOTHNESS) and {
            "seems": "far smoother than noise (H > 1)",
            "remedy": 'for levels, pass kind="path" or kind="price"',
        }
    # A rough path under noise also reads low, but its H rises with the lag.
    limit = np.clip(np.median(found.near), NEAR_ZERO / 2, NEAR_ZERO)
    return bool(np.median(found.tail) < limit) and {
        "seems": "noise (H is near 0)",
        "remedy": 'for the means over slices pass kind="noise", and for returns their running sum. '
        "If the rows hold several series, index them by date and ticker",
    }


def depends_on_scale(e: Evidence) -> Finding:
    if e.assumptions.allows_for or not (found := e.once(_estimates)):
        return False
    bent = abs(found.far - found.near) > np.maximum(MIN_Z_SCORE * found.far_stderr, MIN_EFFECT)
    return bool(bent.mean() > 0.5) and {"near": found.near[bent][0], "far": found.far[bent][0]}


def no_scaling_range(e: Evidence) -> Finding:
    if not e.assumptions.curve or not e.once(_estimates):
        return False
    overall, sample = e.assumptions.curve, e.sample
    overall = replace(overall, increments=sample.increments, n=sample.size)
    pvalue = overall.fitted(*sample.summarise(*overall.sums)).pvalue
    return bool((pvalue < MISFIT_PVALUE).sum() > np.isfinite(pvalue).sum() / 2)
