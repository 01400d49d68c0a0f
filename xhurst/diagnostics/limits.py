"""Tests for results that lie at or beyond the limits of H, more than their noise explains."""

import numpy as np
import scipy

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.diagnostics.evidence import Evidence, Finding, on_sample
from xhurst.diagnostics.sample import pick
from xhurst.estimators.theory import tau2

_MARGIN = 0.1  # an H that is so far inside [0, 1] must not be warned of
_MIN_CLIPPED = 0.4  # share of H(t)
_MAX_CHANCE = 1e-4  # which is low, since a fit of higher degree is noisier than is allowed for
_MIN_Z_SCORE = 4  # over the usual 3, since a change is placed where the two sides differ most
_NOISE_FACTOR = 3  # a method that allows for a distortion, or takes logarithms, is so much noisier


@on_sample
def much_clipped(e: Evidence) -> Finding:
    subject, window = e.subject, e.assumptions.window
    if not (window and e.assumptions.clip and "H" in subject.results):
        return False
    stride = max(1, window // (8 * subject.step))
    H = pick(subject.results["H"], subject.axis, e.sample.which, np.s_[::stride])
    count = np.isfinite(H).sum(axis=1)
    # A kernel's weights leave about one and a half independent estimates in a window.
    independent = 1.5 * count * stride * subject.step / window
    for limit in 0, 1:
        share = (H == limit).sum(axis=1) / count
        by_noise = scipy.special.ndtr(-_MARGIN / _stderr(e, limit, np.float64(window / 1.5)))
        # This is the binomial chance that so many of those estimates are clipped by noise alone.
        chance = scipy.special.betainc(share * independent, (1 - share) * independent + 1, by_noise)
        if e.in_most(clipped := (share > _MIN_CLIPPED) & (chance < _MAX_CHANCE)):
            return {"share": np.median(share[clipped]), "limit": limit}
    return False


@on_sample
def regimes_outside(e: Evidence) -> Finding:
    """For the means before and after a change, which are not clipped."""
    results = e.subject.results
    if "change_point" not in results or not results.keys() & {"H", "H_before"}:
        return False

    def sampled(name: str) -> Floats:
        field, axis = results[name], e.subject.axis
        field = field if field.ndim == e.subject.values.ndim else np.expand_dims(field, axis)
        return pick(field, axis, e.sample.which, np.s_[:])

    if "H" in results:
        H, stderr = sampled("H"), sampled("stderr")
    else:
        H = np.hstack([sampled("H_before"), sampled("H_after")])
        index = np.nan_to_num(sampled("change_point")).astype(np.intp)
        before = (e.subject.positions["change_point"][index] + 1) / e.subject.time.size
        stderr = _stderr(e, 0, sampled("pairs") * np.hstack([before, 1 - before]))
    beyond = abs(H - 0.5) - 0.5
    outside = (beyond > 0) & (beyond + _MARGIN > _MIN_Z_SCORE * stderr)
    outside &= (sampled("flag").astype(int) & Flag.UNSTABLE_PILOT) == 0  # which is then the cause
    return e.in_most(outside.sum(axis=1) > 0) and {"H": H[outside][0]}


def _stderr(e: Evidence, H: float, pairs: Floats | np.float64) -> Floats:
    """Return roughly the standard error of the call's estimate from so many pairs."""
    factor = _NOISE_FACTOR if e.assumptions.allows_for or e.assumptions.logs else 1
    return factor * np.sqrt(tau2(np.array([H], float), e.subject.increments.scale) / pairs)
