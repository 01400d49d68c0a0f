"""Generalised least squares by Gaussian elimination on a symmetric, bordered matrix.

Eliminating the rows of C from

    | C   X |
    | Xᵀ  P |

leaves P − Xᵀ C⁻¹ X in the corner, and the pivots multiply to det C. The matrix is kept in the lower
triangle; the upper one takes the multipliers. The last axis holds WIDE such matrices side by side.
"""

from xhurst._types import Floats
from xhurst.kernels.compiling import inline
from xhurst.kernels.simd import Vector, fill, load_wide, store


@inline
def clear_corner(M: Floats, start: int, size: int) -> None:
    """Set P, the rows and columns from `start` on, to zero."""
    zero = fill(load_wide(M, (0, 0)), 0.0)
    for i in range(start, size):
        for j in range(start, i + 1):
            store(M, (i, j), zero)


@inline
def eliminate(M: Floats, first: int, pivots: int, size: int) -> Vector:
    """Eliminate the rows from `first` up to `pivots` in place, and return the pivots' product."""
    product = fill(load_wide(M, (0, 0)), 1.0)
    for j in range(first, size):
        # Column j takes all earlier pivots' updates at once, so that each entry is stored once;
        # and two rows at a time, which share the multipliers. An odd row is its own partner.
        for i in range(j, size if j > first else j, 2):
            k = min(i + 1, size - 1)
            upper, lower = load_wide(M, (i, j)), load_wide(M, (k, j))
            for p in range(first, min(j, pivots)):
                multiplier = load_wide(M, (p, j))
                upper -= load_wide(M, (i, p)) * multiplier
                lower -= load_wide(M, (k, p)) * multiplier
            store(M, (i, j), upper)
            store(M, (k, j), lower)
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
