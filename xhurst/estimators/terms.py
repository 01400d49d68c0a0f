"""The terms y_t of the integrated estimator, and their mean over each segment."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.compiling import kernel
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Segments, Slots
from xhurst.engine.tiles import Block, Tile, with_lanes
from xhurst.engine.windows import Window
from xhurst.estimators.covariance import SLOPE, block_bias, tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.increments import Increments, delayed, flat, log_terms

METHODS = ("block", "linearized", "log")
VARIANCES = ("robust", "gaussian")
_FLAT = int(Flag.FLAT)


class Summary(NamedTuple):
    """What is kept of each segment, along axis 1. A missing segment has 0 as mean and count."""

    mean: Floats
    pairs: Floats
    flag: Floats
    logs: Floats  # the number of log terms
    power: Floats  # Σχ²

    def pooled(self) -> tuple[Floats, Floats]:
        """Return the mean of all terms and their number."""
        count = self.pairs.sum(axis=1)
        return np.einsum("ij,ij->i", self.mean, self.pairs) / count, count


@dataclass(frozen=True)
class Terms:
    """A method of the integrated estimator. Only "linearized" has a pilot and its lag."""

    increments: Increments
    segments: Segments
    method: str
    pilot: Window | None = None
    lag: int = 0

    @property
    def halo(self) -> tuple[int, int]:
        """How far the terms of a segment reach, from its first position."""
        behind = self.lag - self.pilot.first if self.pilot else 0
        return self.increments.first + behind, 2 * self.segments.length

    @property
    def period(self) -> int:
        # A fit of degree 0 is the same to rounding wherever its blocks start.
        return self.pilot.period if self.pilot and self.pilot.degree else 1

    @property
    def light(self) -> bool:
        return self.method == "block" and self.increments.direct

    @property
    def fields(self) -> int:
        """How many leading fields of a Summary the tests need."""
        return 3 if self.method == "block" else 4

    def summarise(self, block: Block, fields: int) -> Floats:
        def work(tile: Tile) -> tuple[Floats, ...]:
            return self.evaluate(tile, Slots(self.segments, tile))[0][:fields]

        return self.segments.reduce(block, work, fields, self.halo, self.period, light=self.light)

    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        """Return the summary and the terms, NaN where invalid. Block terms are given as 1."""
        if self.method == "block":
            return self._block(tile, slots), tile.x
        valid = self.increments.pairs(tile, self.increments.source(tile))
        terms, logs = log_terms(valid)
        used = logs
        if self.pilot:
            linear = self._linearized(tile, self.pilot, valid)
            steady = np.isfinite(linear)
            terms, logs = np.where(steady, linear, terms), logs * ~steady
            used = logs + steady
        count = slots.sum(used)
        flag = Flag.FLAT.where(slots.sum(flat(valid).astype(float)) > 0)
        flag |= Flag.ZEROS_DROPPED.where(slots.sum(valid[2]) > count)
        mean = slots.sum(terms) / np.maximum(count, 1)
        power = slots.sum(valid[0] * used)
        summary = Summary(mean, count, flag.astype(float), slots.sum(logs), power)
        return summary, np.where(used > 0, terms, np.nan)

    def _block(self, tile: Tile, slots: Slots) -> Summary:
        k, segments = self.increments.scale, self.segments
        # χ one lag earlier has the same centre as χ̃.
        fine, coarse, count, flats = slots.pair_sums(
            self.increments.source(tile), self.increments.first, k
        )
        mean = np.log2(np.divide(coarse, fine, out=coarse), out=coarse)
        arrays = with_lanes(mean), with_lanes(count), with_lanes(flats), with_lanes(fine)
        bias = block_bias(k, segments.length, 2 * segments.length)
        _block_values(*arrays, slots.last, segments.length, segments.last_length, *bias)
        return Summary(mean, count, flats, slots.buffer("zeros"), fine)

    def _linearized(self, tile: Tile, pilot: Window, valid: Floats) -> Floats:
        tile = tile.whole()
        enough = pilot.count(tile, valid[2], "count") >= max(pilot.bandwidth // 2, pilot.degree + 1)
        fit = Fit(tile, pilot, valid[2], enough)
        phi1, phi2 = (fit.apply(y) for y in valid[:2])
        phi1[~(enough & (phi1 > 0) & (phi2 > 0))] = np.nan
        phi1, phi2 = delayed(phi1, self.lag), delayed(phi2, self.lag)
        terms = 0.5 * np.log2(phi2 / phi1) + (valid[1] / phi2 - valid[0] / phi1) * SLOPE
        early = tile.before(self.segments.first + 2 * self.lag)
        return np.where(early | (valid[2] == 0), np.nan, terms)


def as_summary(fields: Floats) -> Summary:
    """Complete the leading fields of a Summary with zeros."""
    return Summary(*fields, *[np.broadcast_to(0.0, fields[0].shape)] * (5 - len(fields)))


def term_variance(summary: Summary, scale: int, robust: bool) -> tuple[Floats, Floats]:
    """Return each segment's long-run variance per term, and 1 where it is an empirical one.

    The robust one comes from the differences to the adjacent segments. A segment without any
    takes the Gaussian one, τ² at the mean of H over it and two segments on each side.
    """
    mean, count = summary.mean, summary.pairs
    sides, variance = np.zeros(mean.shape), np.zeros(mean.shape)
    if robust:
        before, after = count[:, :-1], count[:, 1:]
        both = before * after
        steps = np.diff(mean, axis=1) ** 2 * both / np.maximum(before + after, 1)
        for part in np.s_[:, :-1], np.s_[:, 1:]:
            variance[part] += steps
            sides[part] += both > 0
        variance /= np.maximum(sides, 1)
    modelled = (sides == 0) & (count > 0)
    if modelled.any():
        near = [sum(delayed(y, i, 0.0) for i in range(-2, 3)) for y in (mean * count, count)]
        H = (np.asarray(near[0]) / near[1])[modelled]
        share = summary.logs[modelled] / count[modelled]
        variance[modelled] = (1 - share) * tau2(H, scale) + share * tau2(H, scale, logs=True)
    return variance, np.minimum(sides, 1)


def freedom(segments: Floats) -> Floats:
    """Return the degrees of freedom of a variance from differences, which overlap in pairs."""
    return np.where(segments > 0, np.maximum(2 * segments / 3, 1), 0)


@kernel
def _block_values(
    mean: Floats,
    count: Floats,
    flats: Floats,
    power: Floats,
    last: Ints,
    length: int,
    last_length: int,
    counts: Ints,
    bias: Floats,
) -> None:
    """Turn log₂(Σχ̃²/Σχ²) into r − β(r), and counts of flat pairs into flags, in place."""
    usual, cells = np.searchsorted(counts, length), bias.shape[1] - 1
    for g in range(mean.shape[0]):
        for s in range(mean.shape[1]):
            for lane in range(mean.shape[2]):
                r, m = 0.5 * mean[g, s, lane], count[g, s, lane]
                flat = flats[g, s, lane] > 0 or (m > 0 and not abs(r) < math.inf)
                flats[g, s, lane] = _FLAT if flat else 0
                if abs(r) < math.inf and 2 * m >= (last_length if s == last[g, lane] else length):
                    row = usual if m == length else np.searchsorted(counts, int(m))
                    place = min(max(r, 0.0), 1.0) * cells
                    i = min(int(place), cells - 1)
                    low, high = bias[row, i], bias[row, i + 1]
                    mean[g, s, lane] = r - (low + (high - low) * (place - i)) / m
                else:
                    mean[g, s, lane] = count[g, s, lane] = power[g, s, lane] = 0.0
