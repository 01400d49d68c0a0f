"""Alarms for a series that is still growing, in constant memory and time per sample.

After each valid segment, the mean of the last few values is compared with that of all earlier ones
since the last alarm, for several lengths of run. An alarm forgets the level, but not the spread.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline, kernel
from xhurst.engine.segments import Segments
from xhurst.engine.tiles import Block
from xhurst.estimators.increments import Increments
from xhurst.estimators.methods.multiscale_terms import MultiscaleTerms
from xhurst.estimators.tapers import Spread, spread_at
from xhurst.inference.scans import worth

# A stored state holds values of such segments, in this layout: a change needs a new format.
SEGMENT = 16  # times the scale
_RUNS = np.array([4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_KEPT = int(_RUNS[-1])
_COUNT, _TOTAL, _MASS, _LAST, _WEIGHT, _STEPS, _DIFFERENCES, _RING = range(8)

_LEARN = 16  # values before a run
_CLIP = 2.5  # standard deviations from the level, so that no spike raises an alarm
_DISTINCT = 0.5  # by simulation: runs that end together count as fewer tests than `worth` says
_PRIOR = 16.0  # differences' worth of trust in the spread under fBm
_FADE = 1 - 1 / 4096  # of the differences behind the spread, at each new one


class _Rule(NamedTuple):
    spread: Spread
    threshold: float  # of z²


@dataclass(frozen=True)
class Alarm:
    """The rule, for a mean of `period` samples between false alarms."""

    increments: Increments
    period: int

    rows = _RING + 2 * _KEPT  # of its memory: the sums, then a ring of the last running sums

    @property
    def terms(self) -> MultiscaleTerms:
        # Without an end, no segment is the longer last one.
        segments = Segments(self.increments.first, SEGMENT * self.increments.scale, 2**62)
        return MultiscaleTerms(increments=self.increments, segments=segments, width=2)

    @property
    def reach(self) -> int:
        """How many samples it needs before a block."""
        terms = self.terms
        return terms.halo[0] + terms.segments.length + terms.lead

    def run(self, block: Block, memory: Floats) -> tuple[Floats, Floats]:
        """Return the alarms at each sample of a block with time first, and the new memory."""
        terms, alarms = self.terms, np.zeros((block.stop - block.start, memory.shape[1]))
        first, m = terms.segments.first, terms.segments.length
        done, due = (max(at - first - terms.lead, 0) // m for at in (block.start, block.stop))
        if done == due:
            return alarms, memory
        values, pairs = terms.summarise(
            replace(block, start=first + m * done, stop=first + m * due)
        )
        found, memory = np.zeros(values.shape), np.array(memory.T, order="C")
        rule = _Rule(terms.tapers.spread, threshold(self.period / m) ** 2)
        _watch(np.ascontiguousarray(values), np.ascontiguousarray(pairs), rule, memory, found)
        alarms[first + m * (done + 1) + terms.lead - 1 - block.start :: m] = found
        return alarms, memory.T


@lru_cache(maxsize=64)
def threshold(period: float) -> float:
    """Return the z that one of the runs exceeds once in so many segments, as in `scans`."""

    def excess(z: float) -> float:
        longer = np.diff(_RUNS, append=2 * _RUNS[-1])
        each = zip(_RUNS.tolist(), longer.tolist(), strict=True)
        tests = sum(worth(2 * z * z / run) * worth(z * z * more / run) for run, more in each)
        return scipy.special.log_ndtr(-z) + math.log(2 * _DISTINCT * tests * period)

    # Where learning the level takes most of the period, alarms are simply rarer than asked.
    return 2.0 if excess(2.0) < 0 else scipy.optimize.brentq(excess, 2.0, 10.0)


@inline
def _take_in(own: Floats, y: float, w: float, spread: Spread) -> float:
    """Add a value to one series' memory, and return its spread as a multiple of fBm's."""
    count = int(own[_COUNT])
    dispersion = (own[_STEPS] + _PRIOR) / (own[_DIFFERENCES] + _PRIOR)
    if count >= _RUNS[0]:
        level = own[_TOTAL] / own[_MASS]
        variance = dispersion * spread_at(spread.single, level) * (1 / w + 1 / own[_MASS])
        limit = _CLIP * math.sqrt(variance)
        y = min(max(y, level - limit), level + limit)
        step = (y - own[_LAST]) ** 2 * w * own[_WEIGHT] / (w + own[_WEIGHT])
        own[_STEPS] = _FADE * own[_STEPS] + step / spread_at(spread.step, level)
        own[_DIFFERENCES] = _FADE * own[_DIFFERENCES] + 1
    place = _RING + 2 * (count % _KEPT)
    own[place], own[place + 1], own[_LAST], own[_WEIGHT] = own[_TOTAL], own[_MASS], y, w
    own[_COUNT], own[_TOTAL], own[_MASS] = count + 1, own[_TOTAL] + w * y, own[_MASS] + w
    return dispersion


@inline
def _largest(own: Floats) -> float:
    """Return the greatest fall in the sum of squares from setting a run apart, with its sign."""
    count, whole = int(own[_COUNT]), own[_MASS]
    level, most = own[_TOTAL] / whole, 0.0
    for run in _RUNS:
        if run + _LEARN > count:
            break
        place = _RING + 2 * ((count - run) % _KEPT)
        total, mass = own[place], own[place + 1]  # before the run
        excess = level * mass - total
        gain = excess * abs(excess) * whole / (mass * (whole - mass))
        most = gain if abs(gain) > abs(most) else most
    return most


@kernel
def _watch(values: Floats, pairs: Floats, rule: _Rule, memory: Floats, out: Floats) -> None:
    """`memory` has a row for each series, and the others a row for each segment."""
    for s in range(len(memory)):
        own = memory[s]
        for i in range(len(values)):
            if pairs[i, s] == 0:
                continue
            dispersion = _take_in(own, values[i, s], pairs[i, s], rule.spread)
            gain = _largest(own)
            t2 = abs(gain) / (
                dispersion * spread_at(rule.spread.long_run, own[_TOTAL] / own[_MASS])
            )
            freedom = (own[_DIFFERENCES] + _PRIOR) * (2 / 3)
            if t2 > rule.threshold and freedom * math.log1p(t2 / freedom) > rule.threshold:
                out[i, s] = math.copysign(1.0, gain)
                own[_COUNT] = own[_TOTAL] = own[_MASS] = 0.0
