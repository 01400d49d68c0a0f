"""The twin of `stretches_of_design` in `estimators/auto/posterior.py`.

It takes four stretches and a block of WIDE models at once, so that each coefficient is read once
for all four, and it sums the weights as they are formed. The last block overlaps the one before it.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xhurst._types import Floats, Ints
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, contiguous
from xhurst.kernels.simd import WIDE, Vector, fill, load_wide, store, total, where

if TYPE_CHECKING:
    from xhurst.estimators.auto.posterior import StretchTable

_GROUP = 4


class _Group(NamedTuple):
    """Room for the work on four stretches."""

    u: Floats
    products: Floats  # u_i u_j for i ≤ j
    root: Floats  # by block, stretch and lane, as are the next two
    H: Floats
    weight: Floats
    sums: Floats  # by stretch, term and lane
    dots: Floats  # by table, stretch and row of that table


def stretches_of_design(
    known: "StretchTable", u: Floats, priors: Floats, prior_of: Ints, with_sampling: bool
) -> Floats:
    (root,), (H,), _, (variance,), _ = known.table
    by_model = np.array([np.arange(len(variance)), known.favour, known.log_share, variance])
    # Only the sampling variance comes back to a block. Otherwise one place serves all, in cache.
    blocks = -(-len(variance) // WIDE) if with_sampling else 1
    by_block = aligned((3, blocks, _GROUP, WIDE))
    group = _Group(
        u=np.empty((_GROUP, len(H))),
        products=np.empty((_GROUP, len(root))),
        root=by_block[0],
        H=by_block[1],
        weight=by_block[2],
        sums=aligned((_GROUP, 6, WIDE)),
        dots=np.empty((3, _GROUP, len(root))),
    )
    root, H, noise, u, priors = map(contiguous, (root, H, known.noise, u, priors))
    out = np.empty((3 + with_sampling, len(u)))
    _each_group(root, H, noise, by_model, u, priors, prior_of, group, out)
    return out


@inline
def _polynomials(features: Floats, table: Floats, first: int, out: Floats, block: int) -> None:
    """Set a block of `out` to features @ table, for the models from the `first` on."""
    a = b = c = d = fill(load_wide(out, (0, 0)), 0.0)
    for k in range(len(table)):
        row = load_wide(table, (k, first))
        a, b = a + features[0, k] * row, b + features[1, k] * row
        c, d = c + features[2, k] * row, d + features[3, k] * row
    store(out, (block, 0), a)
    store(out, (block, 1), b)
    store(out, (block, 2), c)
    store(out, (block, 3), d)


@inline
def _dots(weight: Floats, table: Floats, out: Floats) -> None:
    """Set `out` to weight @ tableᵀ."""
    for k in range(len(table)):
        a = b = c = d = fill(load_wide(weight, (0, 0)), 0.0)
        for block in range(len(weight)):
            row = load_wide(table, (k, min(block * WIDE, table.shape[1] - WIDE)))
            a, b = a + load_wide(weight, (block, 0)) * row, b + load_wide(weight, (block, 1)) * row
            c, d = c + load_wide(weight, (block, 2)) * row, d + load_wide(weight, (block, 3)) * row
        out[0, k], out[1, k], out[2, k], out[3, k] = total(a), total(b), total(c), total(d)


@inline
def _add(sums: Floats, s: int, term: int, x: Vector) -> None:
    store(sums, (s, term), load_wide(sums, (s, term)) + x)


@inline
def _sum(g: _Group, s: int, term: int) -> float:
    return float(total(load_wide(g.sums, (s, term))))


@inline
def _sampling_variances(
    root: Floats, H: Floats, noise: Floats, by_model: Floats, g: _Group, out: Floats, top: int
) -> None:
    """As in `Posterior.gradient`. The pull takes the root's place, and the favoured weight H's."""
    size, count = len(H), min(_GROUP, out.shape[1] - top)
    for block in range(len(g.weight)):
        favour = load_wide(by_model, (1, min(block * WIDE, H.shape[1] - WIDE)))
        for s in range(count):
            favoured = load_wide(g.weight, (block, s)) * favour
            away = load_wide(g.H, (block, s)) - out[0, top + s]
            store(g.root, (block, s), -32.0 * favoured * away / load_wide(g.root, (block, s)))
            store(g.H, (block, s), favoured)
    pull, gradient, covariance = g.dots[0], g.dots[1], g.dots[2]
    _dots(g.root, root, pull)
    _dots(g.H, H, gradient)
    _dots(g.weight, noise, covariance)
    for s in range(count):
        k = 0
        for i in range(size):
            for j in range(i, size):
                gradient[s, i] += pull[s, k] * g.u[s, j]
                gradient[s, j] += pull[s, k] * g.u[s, i]
                k += 1
            gradient[s, i] /= _sum(g, s, 0)
        k, variance = 0, 0.0
        for i in range(size - 1):
            for j in range(i, size - 1):
                k, variance = k + 1, variance + gradient[s, i] * gradient[s, j] * covariance[s, k]
        out[3, top + s] = variance / _sum(g, s, 3)


@kernel
def _each_group(
    root_table: Floats,
    H_table: Floats,
    noise: Floats,
    by_model: Floats,
    u: Floats,
    priors: Floats,
    prior_of: Ints,
    g: _Group,
    out: Floats,
) -> None:
    (count, size), models, with_sampling = u.shape, by_model.shape[1], len(out) > 3
    zero = fill(load_wide(g.sums, (0, 0)), 0.0)
    for top in range(0, count, _GROUP):
        for s in range(_GROUP):
            row, k = min(top + s, count - 1), 0
            for i in range(size):
                g.u[s, i] = u[row, i]
                for j in range(i, size):
                    g.products[s, k], k = u[row, i] * u[row, j], k + 1
            for term in range(g.sums.shape[1]):
                store(g.sums, (s, term), zero)
        for start in range(0, models, WIDE):
            first, block = min(start, models - WIDE), start // WIDE * with_sampling
            _polynomials(g.products, root_table, first, g.root, block)
            _polynomials(g.u, H_table, first, g.H, block)
            for s in range(_GROUP):
                power, H = load_wide(g.root, (block, s)), load_wide(g.H, (block, s))
                for _ in range(5):
                    power *= power
                weight = load_wide(priors, (prior_of[min(top + s, count - 1)], first)) / power
                weight = where(load_wide(by_model, (0, first)) >= start, weight, 0.0)
                favoured = weight * load_wide(by_model, (1, first))
                store(g.weight, (block, s), weight)
                _add(g.sums, s, 0, favoured)
                _add(g.sums, s, 1, favoured * H)
                _add(g.sums, s, 2, favoured * load_wide(by_model, (2, first)))
                _add(g.sums, s, 3, weight)
                _add(g.sums, s, 4, weight * H)
                _add(g.sums, s, 5, weight * (H * H + load_wide(by_model, (3, first))))
        for s in range(min(_GROUP, count - top)):
            out[0, top + s] = mean = _sum(g, s, 1) / _sum(g, s, 0)
            out[1, top + s] = (_sum(g, s, 5) - 2 * mean * _sum(g, s, 4)) / _sum(g, s, 3) + mean**2
            out[2, top + s] = _sum(g, s, 2) / _sum(g, s, 0)
        if with_sampling:
            _sampling_variances(root_table, H_table, noise, by_model, g, out, top)
