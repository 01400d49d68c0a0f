"""Generalised least squares by Gaussian elimination on a symmetric, bordered matrix.

Eliminating the rows of C from

    | C   X |
    | Xᵀ  P |

leaves P − Xᵀ C⁻¹ X in the corner, and the pivots multiply to det C. The matrix is held in the lower
triangle; the upper one takes the multipliers. The last axis holds WIDTH such matrices side by side.
"""

from typing import Any

from xhurst.engine import simd
from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline
from xhurst.engine.simd import Vector, fill, store

# Several vectors at a time: the loops here are so short that with one, their upkeep dominates.
WIDTH = 4 * simd.LANES


@simd.primitive
def load_wide(typing: Any, array: Any, index: Any) -> Any:
    """Read the WIDTH lanes at an index tuple."""
    return simd._loader(WIDTH, array, index)


@inline
def clear_corner(M: Floats, start: int, size: int) -> None:
    """Set P, the rows and columns from `start` on, to zero."""
    zero = fill(load_wide(M, (0, 0)), 0.0)
    for i in range(start, size):
        for j in range(start, i + 1):
            store(M, (i, j), zero)


@inline
def eliminate(M: Floats, pivots: int, size: int) -> Vector:
    """Eliminate the first `pivots` of `size` rows in place, and return the pivots' product."""
    product = fill(load_wide(M, (0, 0)), 1.0)
    for j in range(size):
        # Column j takes all earlier pivots' updates at once, so that each entry is stored once.
        before = min(j, pivots)
        for i in range(j, size):
            entry = load_wide(M, (i, j))
            for p in range(before):
                entry -= load_wide(M, (i, p)) * load_wide(M, (p, j))
            store(M, (i, j), entry)
        if j < pivots:
            pivot = load_wide(M, (j, j))
            inverse = 1.0 / pivot
            product *= pivot
            for i in range(j + 1, size):
                store(M, (j, i), load_wide(M, (i, j)) * inverse)
    return product


@inline
def substitute(M: Floats, row: int, first: int, pivots: int) -> None:
    """Turn an eliminated right-hand side, a `row` of M, into the unknowns from `first` on."""
    for p in range(pivots - 1, first - 1, -1):
        total = load_wide(M, (row, p))
        for i in range(p + 1, pivots):
            total -= load_wide(M, (i, p)) * load_wide(M, (row, i))
        store(M, (row, p), total / load_wide(M, (p, p)))
