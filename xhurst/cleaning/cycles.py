"""The regressors for a trend and for cycles, at any times. Clocks have the shape (clock, time)."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from xhurst._types import Floats


class Cycle(NamedTuple):
    clock: int
    period: float  # on that clock
    harmonics: int
    complete: bool  # whether these are all that the sampling can show


def default_harmonics(samples: float, repeats: float) -> int:
    """Return how many harmonics suit a period of some samples, which the record repeats."""
    # Months of a year and hours of a day each get their own mean. Otherwise, a long record can
    # afford more harmonics, and needs them, since what is left of a cycle stands out more in it.
    return 12 if samples < 25 else int(np.clip(repeats, 6, 12))


class Basis(NamedTuple):
    """The regressors on a stretch of time are `transform @ local`, of the shape (term, time).

    `local` counts time from the stretch's start. So evenly spaced stretches all share it, and each
    costs only its small transform.
    """

    rows: slice
    transform: Floats
    local: Floats
    local_gram: Floats


@dataclass(frozen=True)
class Regression:
    """Legendre's polynomials in the first clock, from 0 to `span`, and then each cycle's waves."""

    span: float
    degree: int
    cycles: tuple[Cycle, ...]

    @property
    def terms(self) -> int:
        return self.degree + 1 + 2 * sum(cycle.harmonics for cycle in self.cycles)

    def bases(self, clocks: Floats, length: int) -> Iterator[Basis]:
        """Yield the basis on each stretch of some rows."""
        offsets = np.empty(0)
        for start in range(0, clocks.shape[1], length):
            own = clocks[:, start : start + length]
            if not np.array_equal(offsets, offsets := own - own[:, :1]):
                low, width = offsets[0].min(), np.ptp(offsets[0]) or 1.0
                local = self._regressors(2 * (offsets[0] - low) / width - 1, offsets)
                gram = local @ local.T
            transform = self._transform(own[:, 0], own[0, 0] + low, width)
            yield Basis(slice(start, start + length), transform, local, gram)

    def _regressors(self, x: Floats, clocks: Floats) -> Floats:
        """Return the polynomials at x, and then a cosine and a sine for each harmonic."""
        out, row = np.empty((self.terms, len(x))), self.degree + 1
        out[:row] = legendre.legvander(x, self.degree).T
        for cycle in self.cycles:
            turn = _turn(cycle, clocks)
            wave = turn.copy()
            for _ in range(cycle.harmonics):
                out[row], out[row + 1] = wave.real, wave.imag
                wave *= turn
                row += 2
        return out

    def _transform(self, origin: Floats, low: float, width: float) -> Floats:
        """Express the polynomials in those of a stretch, and turn each wave to its phase there."""
        out, row = np.zeros((self.terms, self.terms)), self.degree + 1
        nodes, projection = _projection(self.degree)
        x = 2 * (low + width * (nodes + 1) / 2) / self.span - 1
        out[:row, :row] = legendre.legvander(x, self.degree).T @ projection
        for cycle in self.cycles:
            phase = _turn(cycle, origin) ** np.arange(1, cycle.harmonics + 1)
            cosine = row + 2 * np.arange(cycle.harmonics)
            sine, row = cosine + 1, row + 2 * cycle.harmonics
            out[cosine, cosine] = out[sine, sine] = phase.real
            out[sine, cosine], out[cosine, sine] = phase.imag, -phase.imag
        return out


def _turn(cycle: Cycle, clocks: Floats) -> Floats:
    return np.exp(2j * np.pi / cycle.period * np.fmod(clocks[cycle.clock], cycle.period))


@cache
def _projection(degree: int) -> tuple[Floats, Floats]:
    """Return some nodes, and the matrix that takes values at them to Legendre's coefficients."""
    nodes, weights = legendre.leggauss(degree + 1)
    return nodes, weights[:, None] * legendre.legvander(nodes, degree) * (
        np.arange(degree + 1) + 0.5
    )
