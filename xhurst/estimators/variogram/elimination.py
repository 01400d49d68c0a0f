"""Generalised least squares by Gaussian elimination on one symmetric, bordered matrix.

Eliminating the rows of C from

    | C   X |
    | Xᵀ  P |

leaves P − Xᵀ C⁻¹ X in the corner, and the pivots multiply to det C. Only the lower triangle is
used. A third axis, if there is one, holds eight such matrices side by side.
"""

from xhurst.engine.arrays import Floats
from xhurst.engine.compiling import inline
from xhurst.engine.simd import Vector, fill, load, store


@inline
def eliminate(M: Floats, pivots: int, size: int) -> Vector:
    """Eliminate the first `pivots` of `size` rows in place, and return the pivots' product."""
    product = fill(load(M, (0, 0)), 1.0)
    for p in range(pivots):
        pivot = load(M, (p, p))
        inverse = 1.0 / pivot
        product *= pivot
        for i in range(p + 1, size):
            factor = load(M, (i, p)) * inverse
            for j in range(p + 1, i + 1):
                store(M, (i, j), load(M, (i, j)) - factor * load(M, (j, p)))
    return product


@inline
def substitute(M: Floats, row: int, first: int, pivots: int) -> None:
    """Turn an eliminated right-hand side, a `row` of M, into the unknowns from `first` on."""
    for p in range(pivots - 1, first - 1, -1):
        total = load(M, (row, p))
        for i in range(p + 1, pivots):
            total -= load(M, (i, p)) * load(M, (row, i))
        store(M, (row, p), total / load(M, (p, p)))
