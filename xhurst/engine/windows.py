"""Kernel-weighted window sums, at a cost per sample that does not depend on the window."""

import math
import operator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.live import continue_sum, delay
from xhurst.engine.tiles import Tile
from xhurst.engine.walk import Coefficients, Weights, sum_array

# Each kernel is (1 − |x|^a)^b.
KERNELS = {"epanechnikov": (2, 1), "uniform": (1, 0), "triangular": (1, 1), "biweight": (2, 2)}
SIDES = ("both", "past", "future")


class Piece(NamedTuple):
    """A run of offsets over which the kernel is one polynomial."""

    offset: int
    length: int


@dataclass(frozen=True)
class Window:
    """The offsets j from `first` to `last`, less those with |j| < `hole`, weighted by K(j / B).

    With a `centre`, j counts from there, in the kernel and in the polynomial.
    """

    first: int
    last: int
    bandwidth: int | Fraction = 1  # B
    kernel: str = "uniform"
    degree: int = 0
    hole: int = 0
    centre: int | Fraction = 0  # a fraction only for a smooth kernel and degree 0

    @classmethod
    def of(cls, window: int, side: str, kernel: str, degree: int, n: int | None = None) -> "Window":
        """Return the offsets of a window, without those that no series of n samples has."""
        bandwidth = window // 2 + 1 if side == "both" else window
        reach = min(bandwidth, n or bandwidth) - 1
        first, last = 0 if side == "future" else -reach, 0 if side == "past" else reach
        return cls(first, last, bandwidth, kernel, degree)

    @property
    def size(self) -> int:
        return self.last - self.first + 1

    @property
    def unit(self) -> int:
        """The offset that the fitted polynomial's variable calls 1."""
        return max(int(self.centre) - self.first, self.last - int(self.centre), 1)

    @cached_property
    def pieces(self) -> tuple[Piece, ...]:
        centre = int(self.centre)
        first, last = self.first - centre, self.last - centre
        # Halves also keep the high powers of a polynomial fit well conditioned.
        halves = first < 0 < last and (self.kernel == "triangular" or self.degree > 1)
        if not (halves or self.hole):
            return (Piece(self.first, self.size),)
        inner = max(self.hole, 1)
        runs = [(first, min(last, -inner)), (max(first, inner), last)]
        runs += [] if self.hole else [(0, 0)]
        return tuple(Piece(centre + low, high - low + 1) for low, high in runs if low <= high)

    @property
    def period(self) -> int:
        """The length of the blocks."""
        return max(piece.length for piece in self.pieces)

    def weights(self, offsets: Floats | None = None) -> Floats:
        """Return K(j / B) at some offsets, or at all."""
        a, b = KERNELS[self.kernel]
        offsets = np.arange(self.first, self.last + 1.0) if offsets is None else offsets
        distance = abs(offsets - float(self.centre))
        return np.where(
            distance < self.hole, 0.0, (1 - (distance / float(self.bandwidth)) ** a) ** b
        )

    @cached_property
    def _plans(self) -> dict[tuple[int, int], list[tuple[Piece, Weights]]]:
        return {}

    def _plan(self, power: int, moment: int) -> list[tuple[Piece, Weights]]:
        # Kept here too, since hashing a window for every tile takes longer than a short sum.
        if (power, moment) not in self._plans:
            each = [(piece, _coefficients(self, piece, power, moment)) for piece in self.pieces]
            self._plans[power, moment] = each
        return self._plans[power, moment]

    def weight(self, power: int = 1, moment: int = 0) -> Weights:
        """Return K^power · (j / unit)^moment for a walk, if the window is of one piece."""
        ((_, weights),) = self._plan(power, moment)
        return weights

    def count(self, tile: Tile, y: Floats, into: str | Floats) -> Floats:
        """Return the plain sum of y over the window."""
        return self._plain.sum(tile, y, into)

    @cached_property
    def _plain(self) -> "Window":
        return Window(self.first, self.last, hole=self.hole)

    def sum(
        self, tile: Tile, y: Floats, into: str | Floats, power: int = 1, moment: int = 0
    ) -> Floats:
        """Put Σ K^power · (j / unit)^moment · y, at the wanted rows, in a buffer or a named one."""
        out = tile.like(into) if isinstance(into, str) else into
        rows = tile.skip, tile.stop, tile.position
        for i, (piece, weights) in enumerate(self._plan(power, moment)):
            if not tile.memory:
                sum_array(y, *piece, *weights, rows, i > 0, out)
                continue
            latest = y
            if earlier := 1 - piece.offset - piece.length:
                line = tile.memory.array((len(y), earlier, *y.shape[2:]))
                delay(y, line, rows, latest := tile.like("delayed"))
            state = tile.memory.running(y, piece.length, len(weights.forward))
            continue_sum(latest, state, *weights, rows, i > 0, out)
        return out


@lru_cache(maxsize=4096)
def _coefficients(window: Window, piece: Piece, power: int, moment: int) -> Weights:
    """Express a piece's weights in cascaded sums, from its first offset and from its last."""
    a, b = KERNELS[window.kernel]
    first, length = piece
    sign, order = -1 if first < window.centre else 1, a * b * power + moment

    def weight(j: int) -> Fraction:
        shape = 1 - Fraction(sign * (j - window.centre), window.bandwidth) ** a
        return shape ** (b * power) * Fraction(j - window.centre, window.unit) ** moment

    def extended(j: int) -> Fraction:
        """The polynomial of least degree through the piece's weights, which is tamest outside."""
        if length > order:
            return weight(j)
        inside = range(first, first + length)
        shares = (math.prod(Fraction(j - k, i - k) for k in inside if k != i) for i in inside)
        return sum(map(operator.mul, shares, map(weight, inside)), Fraction())

    def differences(edge: int, outward: int) -> Coefficients:
        # Newton's backward differences just outside the edge, exactly: they cancel heavily.
        values = [extended(edge + outward * (i + 1)) for i in range(order + 1)]
        exact = [
            sum((-1) ** i * math.comb(q, i) * values[i] for i in range(q + 1))
            for q in range(order + 1)
        ]
        # Each length of tuple is compiled anew, so use few.
        size = next(size for size in (1, 3, 4, 5, 9, 15) if size > order)
        return (*map(float, exact), *[0.0] * (size - order - 1))

    return Weights(backward=differences(first, -1), forward=differences(first + length - 1, 1))
