"""The error of a least-squares slope, where the noise about the line has long memory.

1. The residuals are averaged in 32 blocks of time. Blocks are long enough to hide short memory, so
   for a given H their means have the covariance of fractional Gaussian noise, up to one factor.
2. That factor is estimated from the contrasts between blocks that are free of the line. It gives
   the variance of the slope, which then has Student's law.
3. H is uncertain, so Student's tail is averaged over its posterior. The interval inverts that tail.

H may pass 1 here: a path is noise with H + 1. Arrays have the series along their first axis.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np
import scipy
from numpy.polynomial import chebyshev

from xhurst._types import Bools, Floats, Ints

# More blocks would let short memory in, and fewer would leave the factor vague.
BLOCKS = 32
# A block with under this share of the usual samples is so noisy that it would decide the factor.
_THIN_BLOCK = 0.25
# With fewer degrees of freedom, the interval would be too wide to say anything.
_MIN_FREEDOM = 3
# The slope depends on H at the length of the record, and H is read mostly at far shorter lags. So
# it counts as at least this uncertain. Tuned, by tests/studies/trend.py, on long skewed series.
MIN_H_STDERR = 0.06
# A cycle that is fitted to a record of k periods takes slow noise with it, and H reads too low by
# about this over k². Tuned, by the same study, on a few years of days.
CYCLE_BIAS = 0.5
# At H = 2 the noise is itself a line, and the slope's variance is infinite. H is kept under that by
# a rounded corner, since the sum over the posterior would miss a sharp one.
_MIN_H, _MAX_H, _CORNER = 0.02, 1.98, 0.03
# The variance is found at Chebyshev's nodes of H and interpolated. An even number avoids H = 1.
_NODES = chebyshev.chebpts1(10)
_H_NODES = 1 + (_MAX_H - 1) * _NODES
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
# The posterior of H is summed at these z-scores. Tiny p-values come from far out in its upper tail.
_Z = np.arange(-4, 7, 0.6)
_Z_WEIGHTS = np.exp(-(_Z**2) / 2) / np.exp(-(_Z**2) / 2).sum()
# Student's log tail is tabulated in log(1 + t), in which it is smooth and ends as a straight line.
_TABLE_STEP, _TABLE_SIZE = 1 / 128, 1024


class SlopeErrors(NamedTuple):
    stderr: Floats
    lower: Floats
    upper: Floats
    pvalue: Floats


class Blocks(NamedTuple):
    """The residuals in equal blocks, from each series' first valid sample to its last."""

    counts: Floats
    means: Floats  # 0 in an empty block
    span: Floats  # of each series, in cells

    @classmethod
    def of(cls, cells: Floats, counts: Floats, sums: Floats) -> "Blocks":
        """Join sums in short cells of time, which have some rising numbers."""
        filled, series = counts > 0, len(counts)
        first = cells[filled.argmax(axis=1), None]
        span = cells[::-1][filled[:, ::-1].argmax(axis=1), None] + 1 - first
        per_block = np.maximum(span / BLOCKS, 1)
        block = ((cells - (first - 0.5)) / per_block).clip(0, BLOCKS - 1).astype(np.intp)
        bins = (block + BLOCKS * np.arange(series)[:, None]).ravel()
        totals: Any = [np.bincount(bins, y.ravel(), series * BLOCKS) for y in (counts, sums)]
        counts, sums = np.reshape(totals, (2, series, BLOCKS))
        return cls(counts, sums / np.maximum(counts, 1), span[:, 0])

    def usual_count(self) -> Floats:
        """Return the median count of the blocks that have samples."""
        middle = BLOCKS - 1 - np.count_nonzero(self.counts, axis=1, keepdims=True) // 2
        return np.take_along_axis(np.sort(self.counts, axis=1), middle, axis=1)


@dataclass(frozen=True, kw_only=True)
class SlopeTest:
    """Tests slopes that were fitted together with some waves, such as the seasons' harmonics."""

    level: float
    cell_length: float  # in samples
    frequencies: Floats  # of the waves, per sample

    def errors(
        self, slope: Floats, white_variance: Floats, blocks: Blocks, H: Floats, H_stderr: Floats
    ) -> SlopeErrors:
        """`white_variance` is that of the slope under white noise of variance 1."""
        usual = blocks.usual_count()
        full = blocks.counts >= _THIN_BLOCK * usual
        freedom = full.sum(axis=1) - 2 - self._taken_by_waves(blocks.span)
        # Scaled to 1, so that no square overflows.
        size = abs(blocks.means).max(axis=1, keepdims=True)
        factor = _sum_of_contrasts(blocks.means / size, full) / freedom[:, None]
        variance = factor * white_variance[:, None] * _gain(blocks.counts, usual, full)

        H = H + self._bias_from_waves(blocks.span)
        posterior = H[:, None] + np.maximum(H_stderr, MIN_H_STDERR)[:, None] * _Z
        scales = size * np.sqrt(_interpolated(variance, posterior))
        scales[~((freedom >= _MIN_FREEDOM) & (scales.min(axis=1) > 0))] = np.nan
        law = StudentMixture(scales, freedom.round().clip(1, None).astype(np.intp))
        margin = law.quantile(1 - self.level)
        return SlopeErrors(law.scale(), slope - margin, slope + margin, law.tail(abs(slope))[0])

    def _taken_by_waves(self, span: Floats) -> Floats:
        """Return the degrees of freedom that the waves took: 2 each, unless blocks average them."""
        turns = self.cell_length * np.maximum(span / BLOCKS, 1)[:, None] * self.frequencies
        return 2 * ((np.sinc(turns) / np.sinc(self.frequencies)) ** 2).sum(axis=1)

    def _bias_from_waves(self, span: Floats) -> Floats:
        repeats = self.cell_length * span * self.frequencies.min(initial=np.inf)
        return CYCLE_BIAS / repeats**2


# The variance of the slope, at each node of H


@cache
def _covariances() -> Floats:
    """Return the covariance of the blocks' means, with the shape (H, block, block).

    No contrast sees a constant, so one is taken off, and the formula then holds beyond H = 1. The
    unit is half the variance of the difference between neighbours.
    """
    lags, power = np.subtract.outer(*[np.arange(BLOCKS)] * 2), 2 * _H_NODES[:, None, None]
    fgn = (abs(lags + 1) ** power - 2 * abs(lags) ** power + abs(lags - 1) ** power) / 2
    return (fgn - 1) / (1 - fgn[:, :1, 1:2])


@lru_cache(maxsize=512)
def _whitening(used: bytes) -> Floats:
    """Return contrasts of some blocks that are free of a line, independent and of variance 1."""
    blocks = np.flatnonzero(np.frombuffer(used, bool))
    free = np.linalg.qr(np.vander(blocks, 2), "complete")[0][:, 2:].T @ np.eye(BLOCKS)[blocks]
    return np.linalg.solve(np.linalg.cholesky(free @ _covariances() @ free.T), free)


def _sum_of_contrasts(means: Floats, used: Bools) -> Floats:
    """Return the sum of the squares of those contrasts, with the shape (series, H)."""
    out, patterns = np.zeros((len(means), len(_H_NODES))), used @ (1 << np.arange(BLOCKS))
    for pattern in np.unique(patterns[used.sum(axis=1) > 2]):
        alike = np.flatnonzero(patterns == pattern)
        contrasts = means[alike] @ _whitening(used[alike[0]].tobytes()).mT
        out[alike] = np.vecdot(contrasts, contrasts).T
    return out


def _gain(counts: Floats, usual: Floats, full: Bools) -> Floats:
    """Return the slope's variance for a factor of 1, over that under white noise of variance 1."""
    time = np.arange(BLOCKS) - (counts @ np.arange(BLOCKS) / counts.sum(axis=1))[:, None]
    weights = counts * time  # of the blocks' means in the slope
    variance = np.vecdot(weights @ _covariances(), weights).T
    # The mean of a thin block has more variance: at worst, that of so few samples of white noise.
    thin = np.vecdot(weights * ~full, time)[:, None] * usual
    return (variance + thin) / np.vecdot(weights, time)[:, None]


def _interpolated(variance: Floats, H: Floats) -> Floats:
    """Return the variance at other H. But for its pole at 2, it has a smooth logarithm."""
    H = np.maximum(_MAX_H - _CORNER * np.log1p(np.exp((_MAX_H - H) / _CORNER)), _MIN_H)
    coefficients = _TO_CHEBYSHEV @ np.log(variance * (2 - _H_NODES)).T
    logs = chebyshev.chebval((H - 1) / (_MAX_H - 1), coefficients[..., None], tensor=False)
    return np.exp(logs) / (2 - H)


# The law of the slope's error


class StudentMixture(NamedTuple):
    """Student's law with an uncertain scale, which is given at each z-score of H."""

    scales: Floats
    freedom: Ints

    def scale(self) -> Floats:
        """Return the root mean square of the scales."""
        first = self.scales[:, :1]
        return first[:, 0] * np.sqrt((self.scales / first) ** 2 @ _Z_WEIGHTS)

    def tail(self, error: Floats) -> tuple[Floats, Floats]:
        """Return the chance of a larger error in either direction, and its slope in log error."""
        t, table = error[:, None] / self.scales, _log_tails()
        place = np.log1p(t) / _TABLE_STEP
        below = np.fmin(place, _TABLE_SIZE - 2).astype(np.intp)
        index = below + _TABLE_SIZE * (self.freedom[:, None] - 1)
        rise = table[index + 1] - (start := table[index])
        tails = np.exp(start + rise * (place - below))
        slopes = tails * rise * t / (1 + t)
        return np.minimum(tails @ _Z_WEIGHTS, 1), slopes @ _Z_WEIGHTS / _TABLE_STEP

    def quantile(self, chance: float) -> Floats:
        """Return the error whose tail is a chance, by Newton's method on their logarithms."""
        error = -scipy.special.ndtri(chance / 2) * self.scale()
        for _ in range(50):
            tail, slope = self.tail(error)
            step = (np.log(chance / tail) * tail / slope).clip(-1, 1)
            error = error * np.exp(step)
            if not (abs(step) > 1e-4).any():  # the next step would be about its square
                break
        return error


@cache
def _log_tails() -> Floats:
    """Return the table for each degree of freedom in turn. `stdtr` would double a call's time."""
    t, freedom = np.expm1(_TABLE_STEP * np.arange(_TABLE_SIZE)), np.arange(1, BLOCKS - 1)[:, None]
    return np.log(2 * scipy.special.stdtr(freedom, -t)).ravel()
