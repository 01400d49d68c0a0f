"""The test for a change that lies only in the shortest lags, which `method="auto"` sets aside."""

import numpy as np

from xhurst._types import Floats
from xhurst.diagnostics.evidence import Evidence, Finding, on_sample
from xhurst.estimators.auto.in_segments import AutoSegments
from xhurst.estimators.block import BlockRatio
from xhurst.estimators.cells import segments_of_pairs
from xhurst.estimators.registry import Distortion
from xhurst.estimators.segments import SegmentEstimator
from xhurst.inference.constancy import FIELDS, ConstancyTest

_MIN_SAMPLES = 512  # as a multiple of the scale; in fewer, a change in H looks the same
_MIN_CHANGE = 0.2
_MAX_PVALUE = 1e-4


@on_sample
def short_lags_change(e: Evidence) -> Finding:
    """Tell whether the ratio estimate clearly changes, by over twice as much as H beyond it."""
    wanted = e.assumptions.through_time and e.assumptions.allows_for == Distortion.ANY
    if not wanted or e.sample.size < _MIN_SAMPLES * e.sample.increments.scale:
        return False
    short = _test(e, BlockRatio)
    change = abs(short["H_after"] - short["H_before"])
    clear = (short["pvalue"] < _MAX_PVALUE) & (change > _MIN_CHANGE)
    if not e.in_most(clear):
        return False
    beyond = _test(e, AutoSegments)
    alone = clear & (change > 2 * abs(beyond["H_after"] - beyond["H_before"]))
    first = np.argmax(alone)
    values = {"before": short["H_before"][first], "after": short["H_after"][first]}
    return e.in_most(alone) and values


def _test(e: Evidence, method: type[SegmentEstimator]) -> dict[str, Floats]:
    increments, n = e.sample.increments, e.sample.size
    length = method.default_length(n - increments.pair_reach, increments.scale)
    terms = method(increments=increments, segments=segments_of_pairs(increments, n, length))
    found = ConstancyTest(estimator=terms, robust=True).finish(*e.sample.summarise(terms.means()))
    return dict(zip(FIELDS, found, strict=True))
