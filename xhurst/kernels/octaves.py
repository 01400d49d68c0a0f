"""Twins of `mean_slope` and `slope_variance` in `estimators/octaves.py`."""

from types import NotImplementedType
from typing import TYPE_CHECKING

from xhurst._types import Floats
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, in_a_row
from xhurst.kernels.simd import (
    HUGE,
    LN4,
    WIDE,
    Vector,
    clamp,
    fill,
    half_log2,
    load_wide,
    store,
    where,
)

if TYPE_CHECKING:
    from xhurst.estimators.theory import OctaveTables


def mean_slope(
    tables: "OctaveTables", sums: Floats, counts: Floats, complete: Floats
) -> Floats | NotImplementedType:
    if sums[0].size < WIDE:
        return NotImplemented
    out, scratch = aligned(sums.shape[1:]), aligned((2, len(sums), WIDE))
    _mean_slope(in_a_row(sums), in_a_row(counts), complete, tables, scratch, out.reshape(-1))
    return out


def slope_variance(
    tables: "OctaveTables", H: Floats, counts: Floats
) -> Floats | NotImplementedType:
    if H.size < WIDE:
        return NotImplemented
    out, scratch = aligned(H.shape), aligned((2, len(counts), WIDE))
    _slope_variance(in_a_row(H[None])[0], in_a_row(counts), tables, scratch, out.reshape(-1))
    return out


@inline
def _quintic(c: Floats, H: Vector) -> Vector:
    return c[0] + H * (c[1] + H * (c[2] + H * (c[3] + H * (c[4] + H * c[5]))))


@inline
def _octave_weight(c: Floats, H: Vector, finer: Vector, coarser: Vector) -> Vector:
    return _quintic(c, H) * where(finer < coarser, finer, coarser)


@inline
def _log_bias(S: Vector, count: Vector) -> Vector:
    inverse_nu = clamp(S / (2.0 * count + 0.35 * S), 0.0, 1.0)
    return (1 / LN4) * inverse_nu * (1.0 + inverse_nu * (1 / 3))


@kernel
def _mean_slope(
    sums: Floats,
    counts: Floats,
    complete: Floats,
    tables: "OctaveTables",
    scratch: Floats,
    out: Floats,
) -> None:
    levels, shares, (lags, size) = scratch[0], scratch[1], sums.shape
    zero = fill(load_wide(out, (0,)), 0.0)
    for start in range(0, size, WIDE):
        i = min(start, size - WIDE)
        for j in range(lags):
            count = load_wide(counts, (j, i))
            V = load_wide(sums, (j, i)) / count
            store(levels, (j,), half_log2(V))
            store(shares, (j,), where((V > 1e-300) & (V < HUGE), count * (1 / complete[j]), 0.0))
        H = zero + 0.5
        for turn in range(3):
            at, total, mass = clamp(H, 0.0, 1.0), zero, zero
            for j in range(lags if turn == 1 else 0):
                bias = _log_bias(_quintic(tables.covariance[j, j], at), load_wide(counts, (j, i)))
                store(levels, (j,), load_wide(levels, (j,)) + bias)
            for j in range(lags - 1):
                finer, coarser = load_wide(shares, (j,)), load_wide(shares, (j + 1,))
                w = _octave_weight(tables.weight[j], at, finer, coarser)
                total += w * (load_wide(levels, (j + 1,)) - load_wide(levels, (j,)))
                mass += w
            H = total / mass
        store(out, (i,), H)


@kernel
def _slope_variance(
    H: Floats, counts: Floats, tables: "OctaveTables", scratch: Floats, out: Floats
) -> None:
    parts, inverse, (lags, size) = scratch[0], scratch[1], counts.shape
    zero, covariance = fill(load_wide(H, (0,)), 0.0), tables.covariance
    for start in range(0, size, WIDE):
        i = min(start, size - WIDE)
        at, mass, finer, total = clamp(load_wide(H, (i,)), 0.0, 1.0), zero, zero, zero
        for a in range(lags):
            w, count = zero, load_wide(counts, (a, i))
            if a + 1 < lags:
                w = _octave_weight(tables.weight[a], at, count, load_wide(counts, (a + 1, i)))
            part, each = finer - w, 1.0 / count  # the lag's part in the slope
            mass, finer = mass + w, w
            store(parts, (a,), part)
            store(inverse, (a,), each)
            row = 0.5 * part * _quintic(covariance[a, a], at) * each
            for b in range(a):
                other = load_wide(inverse, (b,))
                least = where(other < each, other, each)
                row += load_wide(parts, (b,)) * _quintic(covariance[a, b], at) * least
            total += where(count > 0.0, part * row, 0.0)
        store(out, (i,), (2 / LN4**2) * total / (mass * mass))
