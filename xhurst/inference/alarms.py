"""Alarms for a series that is still growing, in constant memory and time per sample.

After each valid segment, the mean of the last few values is compared with that of all earlier ones
since the last alarm, for several lengths of run. An alarm forgets the level, but not the variance.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import scipy

from xhurst import kernels
from xhurst._types import Floats
from xhurst.engine.blocks import Chunk
from xhurst.engine.cells import Segments
from xhurst.estimators.increments import Increments
from xhurst.estimators.multiscale import MultiscaleSegments
from xhurst.estimators.tapers import SegmentVariances, variance_at
from xhurst.inference.scans import effective_share

# A stored state holds values of such segments, in this layout: a change needs a new format.
SEGMENT = 16  # times the scale
_RUNS = np.array([4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_KEPT = int(_RUNS[-1])
_COUNT, _TOTAL, _MASS, _LAST, _WEIGHT, _STEPS, _DIFFERENCES, _RING = range(8)

_MIN_EARLIER = 16  # values before a run
_CLIP = 2.5  # standard deviations from the level, so that no spike raises an alarm
# Runs that end together count as this share of the tests that `effective_share` gives them.
# tests/studies/changes.py measures the rate of false alarms that results.
_SHARED_END = 0.5
_PRIOR = 16.0  # the variance under fBm has the weight of this many differences
_DECAY = 1 - 1 / 4096  # of the weight of earlier differences, at each new one


@dataclass(frozen=True)
class Alarm:
    """The rule, for a mean of `period` samples between false alarms."""

    increments: Increments
    period: int

    rows = _RING + 2 * _KEPT  # of its memory: the sums, then a ring of the last running sums

    @property
    def estimator(self) -> MultiscaleSegments:
        segments = Segments.endless(self.increments.pair_reach, SEGMENT * self.increments.scale)
        return MultiscaleSegments(increments=self.increments, segments=segments)

    @property
    def reach(self) -> int:
        """How many samples it needs before a block."""
        return sum(self.estimator.reach) + self.estimator.segments.length

    def run(self, chunk: Chunk, memory: Floats) -> tuple[Floats, Floats]:
        """Return the alarms at each sample of a chunk with time first, and the new memory."""
        estimator, alarms = self.estimator, np.zeros((chunk.stop - chunk.start, memory.shape[1]))
        first, m, (_, delay) = estimator.segments.first, estimator.segments.length, estimator.reach
        before, after = (max(at - first - delay, 0) // m for at in (chunk.start, chunk.stop))
        if before == after:
            return alarms, memory
        completed = replace(chunk, start=first + m * before, stop=first + m * after)
        values, pairs = estimator.means(2).run(completed)
        found, memory = np.zeros(values.shape), np.array(memory.T, order="C")
        # Each tick is small, so it is the stream as a whole that can be worth compiling for.
        with kernels.enabled(kernels.is_large(chunk.stop * len(memory))), np.errstate(all="ignore"):
            z2 = threshold(self.period / m) ** 2
            _monitor(values.copy(), pairs.copy(), estimator.tapers.variances, z2, memory, found)
        alarms[first + m * (before + 1) + delay - 1 - chunk.start :: m] = found
        return alarms, memory.T


@lru_cache(maxsize=64)
def threshold(period: float) -> float:
    """Return the z that one of the runs exceeds once in so many segments, as in `scans`."""

    def excess(z: float) -> float:
        longer = np.diff(_RUNS, append=2 * _RUNS[-1])
        each = zip(_RUNS.tolist(), longer.tolist(), strict=True)
        tests = sum(
            effective_share(2 * z * z / run) * effective_share(z * z * more / run)
            for run, more in each
        )
        return scipy.special.log_ndtr(-z) + math.log(2 * _SHARED_END * tests * period)

    # Where learning the level takes most of the period, alarms are simply rarer than asked.
    return 2.0 if excess(2.0) < 0 else scipy.optimize.brentq(excess, 2.0, 10.0)


def _update(own: Floats, y: float, w: float, variances: SegmentVariances) -> float:
    """Add a value to one series' memory, and return its variance as a multiple of fBm's."""
    count = int(own[_COUNT])
    dispersion = (own[_STEPS] + _PRIOR) / (own[_DIFFERENCES] + _PRIOR)
    if count >= _RUNS[0]:
        level = own[_TOTAL] / own[_MASS]
        variance = dispersion * variance_at(variances.single, level) * (1 / w + 1 / own[_MASS])
        limit = _CLIP * math.sqrt(variance)
        y = min(max(y, level - limit), level + limit)
        step = (y - own[_LAST]) ** 2 * w * own[_WEIGHT] / (w + own[_WEIGHT])
        own[_STEPS] = _DECAY * own[_STEPS] + step / variance_at(variances.step, level)
        own[_DIFFERENCES] = _DECAY * own[_DIFFERENCES] + 1
    place = _RING + 2 * (count % _KEPT)
    own[place], own[place + 1], own[_LAST], own[_WEIGHT] = own[_TOTAL], own[_MASS], y, w
    own[_COUNT], own[_TOTAL], own[_MASS] = count + 1, own[_TOTAL] + w * y, own[_MASS] + w
    return dispersion


def _best_gain(own: Floats) -> float:
    """Return the greatest fall in the sum of squares from setting a run apart, with its sign."""
    count, whole = int(own[_COUNT]), own[_MASS]
    level, most = own[_TOTAL] / whole, 0.0
    for run in _RUNS:
        if run + _MIN_EARLIER > count:
            break
        place = _RING + 2 * ((count - run) % _KEPT)
        total, mass = own[place], own[place + 1]  # before the run
        excess = level * mass - total
        gain = excess * abs(excess) * whole / (mass * (whole - mass))
        most = gain if abs(gain) > abs(most) else most
    return most


@kernels.compilable
def _monitor(
    values: Floats,
    pairs: Floats,
    variances: SegmentVariances,
    z2: float,
    memory: Floats,
    out: Floats,
) -> None:
    """`memory` has a row for each series, and the others a row for each segment."""
    for s in range(len(memory)):
        own = memory[s]
        for i in range(len(values)):
            if pairs[i, s] == 0:
                continue
            dispersion = _update(own, values[i, s], pairs[i, s], variances)
            gain = _best_gain(own)
            t2 = abs(gain) / (
                dispersion * variance_at(variances.long_run, own[_TOTAL] / own[_MASS])
            )
            freedom = (own[_DIFFERENCES] + _PRIOR) * (2 / 3)
            if t2 > z2 and freedom * math.log1p(t2 / freedom) > z2:
                out[i, s] = math.copysign(1.0, gain)
                own[_COUNT] = own[_TOTAL] = own[_MASS] = 0.0
