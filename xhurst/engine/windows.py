"""Kernel-weighted sums over a moving window."""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache, partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst._types import Floats
from xhurst.engine.blocks import Rows
from xhurst.engine.running import Piece, RunningSum, moving_sum

# Each kernel is K(x) = (1 − |x|^a)^b, and is listed as (a, b).
KERNELS = {"epanechnikov": (2, 1), "uniform": (1, 0), "triangular": (1, 1), "biweight": (2, 2)}
SIDES = ("both", "past", "future")


@dataclass(frozen=True)
class Window:
    """The offsets j from `first` to `last`, less those with |j| < `hole`, weighted by K(j / B).

    With a `centre`, j counts from there, in the kernel and in the local polynomial.
    """

    first: int
    last: int
    bandwidth: int | Fraction = 1  # B
    kernel: str = "uniform"
    degree: int = 0  # of the local polynomial
    hole: int = 0
    centre: int | Fraction = 0  # may be a fraction only for a smooth kernel and degree 0

    @classmethod
    def of(cls, size: int, side: str, kernel: str, degree: int, n: int | None = None) -> "Window":
        """Return a window of `size` samples, without the offsets that no series of n has."""
        bandwidth = size // 2 + 1 if side == "both" else size
        reach = min(bandwidth, n or bandwidth) - 1
        first, last = 0 if side == "future" else -reach, 0 if side == "past" else reach
        return cls(first, last, bandwidth, kernel, degree)

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def unit(self) -> int:
        """The offset at which the variable of the local polynomial is 1."""
        return max(int(self.centre) - self.first, self.last - int(self.centre), 1)

    @property
    def period(self) -> int:
        """Moving a series by a multiple of this does not change the rounding of its sums."""
        return max(map(len, self._runs))

    @property
    def max_amplification(self) -> float:
        """The most that a fit may amplify the rounding of window sums; else it is made directly."""
        # The direct fit costs a whole window for each row, so long windows tolerate more.
        return math.sqrt(min(1e10, self.size * 10.0 ** (self.degree + 1)))

    def weights(self, offsets: Floats | None = None) -> Floats:
        """Return K(j / B) at some offsets, or at all."""
        a, b = KERNELS[self.kernel]
        offsets = np.arange(self.first, self.last + 1.0) if offsets is None else offsets
        distance = abs(offsets - float(self.centre))
        shape = (1 - (distance / float(self.bandwidth)) ** a) ** b
        return np.where(distance < self.hole, 0.0, shape)

    def sum(self, y: NDArray[Any], rows: Rows, power: int = 1, moment: int = 0) -> Floats:
        """Return Σ_j K(j / B)^power · (j / unit)^moment · y[t + j] at each wanted row t."""
        return reduce(np.add, (_sum(y, piece, rows) for piece in self.pieces(power, moment)))

    def count(self, y: NDArray[Any], rows: Rows) -> Floats:
        """Return Σ_j y[t + j], without the kernel's weights, at each wanted row t."""
        return self.unweighted.sum(y, rows)

    @cached_property
    def unweighted(self) -> "Window":
        return Window(self.first, self.last, hole=self.hole)

    def pieces(self, power: int = 1, moment: int = 0) -> list[Piece]:
        """Return the weights of `sum`, as one polynomial over each of a few runs of offsets."""
        return _pieces(self, power, moment)

    @cached_property
    def _runs(self) -> list[range]:
        centre = int(self.centre)
        # Splitting at the centre also keeps the high powers of a polynomial fit well conditioned.
        two_sided = self.first < centre < self.last
        if not self.hole and not (two_sided and (self.kernel == "triangular" or self.degree > 1)):
            return [range(self.first, self.last + 1)]
        inner = max(self.hole, 1)
        before = range(self.first, min(self.last, centre - inner) + 1)
        after = range(max(self.first, centre + inner), self.last + 1)
        middle = range(0) if self.hole else range(centre, centre + 1)
        return [run for run in (before, after, middle) if run]


def _sum(y: NDArray[Any], piece: Piece, rows: Rows) -> Floats:
    wanted = rows.wanted
    if rows.memory:
        running = rows.memory.next_item(partial(RunningSum, piece, y.shape[1]))
        return running.push(rows.at_wanted(y), rows.position + wanted.start)
    return moving_sum(y, piece, rows.position, wanted[0], wanted[-1] + 1)[:: wanted.step]


@lru_cache(maxsize=4096)
def _pieces(window: Window, power: int, moment: int) -> list[Piece]:
    return [_piece(window, run, power, moment) for run in window._runs]


def _piece(window: Window, run: range, power: int, moment: int) -> Piece:
    """Express the weights over a run of offsets in cascaded sums from either of its ends."""
    a, b = KERNELS[window.kernel]
    sign, order = -1 if run.start < window.centre else 1, a * b * power + moment

    def weight(j: int) -> Fraction:
        shape = 1 - Fraction(sign * (j - window.centre), window.bandwidth) ** a
        return shape ** (b * power) * Fraction(j - window.centre, window.unit) ** moment

    def extrapolated(j: int) -> Fraction:
        """Continue the weights by the polynomial of least degree, which grows the least."""
        if len(run) > order:
            return weight(j)
        lagrange = (math.prod(Fraction(j - k, i - k) for k in run if k != i) for i in run)
        return sum(map(operator.mul, lagrange, map(weight, run)), Fraction())

    def coefficients(end: int, outward: int) -> tuple[float, ...]:
        # Newton's differences just outside the end. They cancel heavily, so they are exact.
        values = [extrapolated(end + outward * (i + 1)) for i in range(order + 1)]
        return tuple(
            float(sum((-1) ** i * math.comb(q, i) * values[i] for i in range(q + 1)))
            for q in range(order + 1)
        )

    return Piece(run.start, len(run), coefficients(run[0], -1), coefficients(run[-1], 1))
