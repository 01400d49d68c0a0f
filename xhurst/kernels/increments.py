"""Twins of the functions that give a value at each row, such as the squared increments χ².

Other kernels form χ² as they go, from a `Source`.
"""

import math
from collections.abc import Iterable, Iterator
from types import NotImplementedType
from typing import TYPE_CHECKING, NamedTuple

from xhurst._types import Floats
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, fills_lanes, in_lanes
from xhurst.kernels.simd import (
    HUGE,
    LN4,
    TINY,
    Vector,
    any_half_log2,
    every,
    fill,
    finite,
    half_log2,
    load,
    store,
    where,
)
from xhurst.kernels.windows import Route, route, walker

if TYPE_CHECKING:
    from xhurst.engine.windows import Piece, Window
    from xhurst.estimators.increments import Differences

_NEGLIGIBLE_SHARE = 1e-13  # of a sum


class Source(NamedTuple):
    """All that is needed for χ at the lags `lag` and 2 · `lag`, in lanes."""

    x: Floats  # a path, or the sums of noise over the last `lag` samples
    sizes: Floats | None  # for noise, the sums of its absolute values, up to their sign
    since_gap: Floats | None
    lag: int
    eps: float
    floor: float
    straightness: float


class PairSource(NamedTuple):
    source: Source
    first: int  # the first row at which a pair can be read
    samples: Floats


def logarithm(prices: Floats) -> Floats:
    out = aligned(prices.shape)
    _logarithm(in_lanes(prices), in_lanes(out))
    return out


def unbridged_squares(differences: "Differences", lag: int) -> Floats:
    (source,), out = sources(differences, [lag]), aligned(differences.x.shape)
    _squares(source, reach(source, 0), in_lanes(out))
    return out


def pair_fields(
    differences: "Differences", scale: int, centred: bool, fields: tuple[int, ...]
) -> Floats | NotImplementedType:
    if differences.needs_bridging(2 * scale):
        return NotImplemented
    (source,), out = sources(differences, [scale]), aligned((len(fields), *differences.x.shape))
    places = tuple(fields.index(i) if i in fields else -1 for i in range(4))
    _pairs(source, reach(source, 1), scale * centred, places, in_lanes(out))
    return out


def ratio_estimate(fine: Floats, coarse: Floats) -> Floats | NotImplementedType:
    if not fills_lanes(fine):
        return NotImplemented
    _ratio_estimate(in_lanes(fine), in_lanes(coarse), in_lanes(out := aligned(fine.shape)))
    return out


def log_terms(differences: "Differences") -> list[Floats]:
    _log_terms(pair_source(differences), in_lanes(out := aligned((2, *differences.x.shape))))
    return list(out)


@kernel
def _ratio_estimate(fine: Floats, coarse: Floats, out: Floats) -> None:
    for t in range(len(out)):
        for g in range(out.shape[1]):
            phi1, phi2 = load(fine, (t, g)), load(coarse, (t, g))
            store(out, (t, g), where(phi1 + phi2 < HUGE, any_half_log2(phi2 / phi1), math.nan))


@kernel
def _log_terms(pairs: PairSource, out: Floats) -> None:
    zero = fill(load(out, (0, 0, 0)), 0.0)
    for g in range(out.shape[2]):
        for t in range(out.shape[1]):
            fine, coarse, _, _ = pair_at(pairs, t, g, zero)
            store(out, (0, t, g), coarse / fine)
        for t in range(out.shape[1]):
            quotient = load(out, (0, t, g))
            usable = (quotient > TINY) & (quotient < HUGE)
            store(out, (0, t, g), where(usable, half_log2(quotient), 0.0))
            store(out, (1, t, g), where(usable, 1.0, 0.0))


@kernel
def _logarithm(prices: Floats, out: Floats) -> None:
    for t in range(len(prices)):
        for g in range(prices.shape[1]):
            price = load(prices, (t, g))
            valid = (price > TINY) & (price < HUGE)
            store(out, (t, g), where(valid, LN4 * half_log2(price), math.nan))


@kernel
def _squares(source: Source, first: int, out: Floats) -> None:
    missing = fill(load(out, (0, 0)), math.nan)
    for t in range(len(out)):
        for g in range(out.shape[1]):
            store(out, (t, g), square_at(source, t, g, 0) if t >= first else missing)


@kernel
def _pairs(source: Source, first: int, earlier: int, places: tuple[int, ...], out: Floats) -> None:
    """`places` tells where each of the fields of Pairs goes in `out`; −1 if it is not wanted."""
    missing = fill(load(source.x, (0, 0)), math.nan)
    for g in range(source.x.shape[1]):
        for t in range(len(source.x)):
            fine = coarse = missing
            if t >= first:
                fine, coarse = square_at(source, t - earlier, g, 0), square_at(source, t, g, 1)
            flat = where(fine + coarse == 0.0, 1.0, 0.0)
            fine, coarse, valid = pair(fine, coarse)
            values = fine, coarse, valid, flat
            for field in range(4):
                if places[field] >= 0:
                    store(out, (places[field], t, g), values[field])


# One χ² inside a kernel, straight from the samples.


def sources(differences: "Differences", lags: Iterable[int]) -> Iterator[Source]:
    """Yield the source for each of some lags. For noise, each overwrites the last one's sums."""
    x = in_lanes(differences.x)
    since_gap = None if differences.since_gap is None else in_lanes(differences.since_gap)
    first = Source(x, x if differences.is_noise else None, since_gap, 1, *differences.rounding)
    source, buffers = first, None
    for lag in lags:
        if differences.is_noise and lag != source.lag:
            # Sums are doubled along the binary digits of the lag, from the last source if possible.
            digits, done = f"{lag:b}", f"{source.lag:b}"
            source, done = (source, done) if digits.startswith(done) else (first, "1")
            digits, buffers = digits[len(done) :], buffers or tuple(aligned((2, *x.shape)))
            while digits:
                twice = digits.startswith("0") and len(digits) > 1
                odd, digits, factor = digits[twice] == "1", digits[1 + twice :], 4 if twice else 2
                assert source.sizes is not None
                _widen(x, source.x, source.sizes, source.lag, factor, odd, *buffers)
                source = first._replace(
                    x=buffers[0], sizes=buffers[1], lag=factor * source.lag + odd
                )
        yield source._replace(lag=lag)


def pair_source(differences: "Differences") -> PairSource:
    (source,) = sources(differences, [differences.increments.scale])
    return PairSource(source, reach(source, 1), in_lanes(differences.x))


def can_walk(differences: "Differences", window: "Window") -> bool:
    """Tell whether one walk can form the pairs from the samples, and sum them over a window."""
    bridged = differences.needs_bridging(2 * differences.increments.scale)
    return len(window.pieces()) == 1 and not bridged and differences.block.memory is None


def reach(source: Source, octave: int) -> int:
    """Return the first row at which χ can be read."""
    return (2 * source.lag << octave) - (source.sizes is not None)


@inline
def square_at(source: Source, t: int, g: int, octave: int) -> Vector:
    """Return χ² at the lag source.lag · 2^octave. It is 0 where χ is within its rounding error."""
    chi, rounding = _increment(source, source.sizes, source.since_gap, t, g, octave)
    return chi * where(abs(chi) <= rounding, 0.0, chi)  # an infinite sample gives ∞ · 0, or NaN


@inline
def raw_square_at(source: Source, t: int, g: int, octave: int) -> Vector:
    """Do `square_at` without the test for rounding, which costs more than all the rest."""
    chi, _ = _increment(source, source.sizes, source.since_gap, t, g, octave)
    # `abs` keeps the product out of a fused multiply-add, so that both sum to the same bits.
    return abs(chi * chi)


@inline
def raw_sum_is_exact(
    source: Source, t: int, g: int, octave: int, typical: Vector, total: Vector
) -> bool:
    """Tell whether the raw squares near a row were all valid, and far above their rounding."""
    _, rounding = _increment(source, source.sizes, source.since_gap, t, g, octave)
    above = typical * max(source.eps, _NEGLIGIBLE_SHARE) > rounding * rounding
    return bool(every((total < HUGE) & above))


@inline
def pair(fine: Vector, coarse: Vector) -> tuple[Vector, Vector, Vector]:
    """Return χ², χ̃² and 1 for a valid pair, and three zeros for any other."""
    valid = (fine + coarse > 0.0) & (fine + coarse < HUGE)
    return where(valid, fine, 0.0), where(valid, coarse, 0.0), where(valid, 1.0, 0.0)


@inline
def pair_at(
    pairs: PairSource, t: int, g: int, zero: Vector
) -> tuple[Vector, Vector, Vector, Vector]:
    """Return the fields of Pairs at any row, also beyond the block."""
    if not pairs.first <= t < len(pairs.source.x):
        return zero, zero, zero, zero
    fine, coarse = square_at(pairs.source, t, g, 0), square_at(pairs.source, t, g, 1)
    flat = where(fine + coarse == 0.0, 1.0, 0.0)
    fine, coarse, valid = pair(fine, coarse)
    return fine, coarse, valid, flat


@inline
def _increment(
    source: Source, sizes: Floats | None, since_gap: Floats | None, t: int, g: int, octave: int
) -> tuple[Vector, Vector]:
    """Return χ and its rounding error. numba drops the branches for arguments that are None."""
    x, lag = source.x, source.lag << octave
    if sizes is not None:
        new, old = load(x, (t, g)), load(x, (t - lag, g))
        new_size, old_size = abs(load(sizes, (t, g))), abs(load(sizes, (t - lag, g)))
        if octave:
            i, j = t - source.lag, t - lag - source.lag
            new, old = new + load(x, (i, g)), old + load(x, (j, g))
            new_size += abs(load(sizes, (i, g)))
            old_size += abs(load(sizes, (j, g)))
        rounding = source.eps * (new_size + old_size)
    else:
        middle = load(x, (t - lag, g))
        new, old = load(x, (t, g)) - middle, middle - load(x, (t - 2 * lag, g))
        rounding = (4.0 * source.eps) * abs(middle) + source.floor
        straight = source.straightness * abs(new + old)
        rounding = where(straight > rounding, straight, rounding)
    if since_gap is not None:
        new = where(load(since_gap, (t, g)) < 2 * lag, math.nan, new)
    return new - old, rounding


@kernel
def _widen(
    x: Floats, sums: Floats, sizes: Floats, length: int, factor: int, odd: bool, *out: Floats
) -> None:
    """Join two or four sums of a length, and one more sample if `odd`."""
    first, missing = factor * length + odd - 1, fill(load(x, (0, 0)), math.nan)
    for g in range(x.shape[1]):
        # Backwards, so that the wider sums can take the place of the narrower ones.
        for t in range(len(x) - 1, first - 1, -1):
            total = load(sums, (t, g)) + load(sums, (t - length, g))
            size = abs(load(sizes, (t, g))) + abs(load(sizes, (t - length, g)))
            if factor == 4:
                i, j = t - 2 * length, t - 3 * length
                total += load(sums, (i, g)) + load(sums, (j, g))
                size += abs(load(sizes, (i, g))) + abs(load(sizes, (j, g)))
            if odd:
                total, size = total + load(x, (t - first, g)), size + abs(load(x, (t - first, g)))
            store(out[0], (t, g), total)
            store(out[1], (t, g), size)
        for t in range(min(first, len(x))):
            store(out[0], (t, g), missing)


# Bridged χ². The NumPy twin explains the formula.


class _BridgeJob(NamedTuple):
    x: Floats
    lag: int
    eps: float
    squares: Floats  # which are filled in
    corrections: Floats


def bridged_squares(
    x: Floats, position: int, run: "Piece", eps: float, squares: Floats
) -> tuple[Floats, Floats]:
    corrections = aligned(x.shape)
    job = _BridgeJob(in_lanes(x), run.length, eps, in_lanes(squares), in_lanes(corrections))
    _bridge(job, route(job.x, [run] * 7, position, 0, len(x)))
    return job.squares.reshape(x.shape), corrections


@inline
def _read(job: _BridgeJob, t: int, g: int, zero: Vector) -> tuple[Vector, ...]:
    new = old = zero + math.nan
    if 0 <= t < len(job.x):
        new = load(job.x, (t, g))
        if t >= job.lag:
            old = load(job.x, (t - job.lag, g))
    has_new, has_old = finite(new), finite(old)
    both = has_new & has_old
    z = where(both, new - old, 0.0)
    return (
        where(has_new, new, 0.0), where(has_new, 1.0, 0.0),
        where(has_old, old, 0.0), where(has_old, 1.0, 0.0),
        z, z * z, where(both, 1.0, 0.0),
    )  # fmt: skip


@inline
def _emit(job: _BridgeJob, t: int, g: int, sums: tuple[Vector, ...]) -> None:
    sum1, m1, sum2, m2, z_sum, z_squares, m = sums
    a, per1, per2, per = float(job.lag), 1.0 / m1, 1.0 / m2, 1.0 / m
    mean1, mean2 = sum1 * per1, sum2 * per2
    delta, shared_delta = mean1 - mean2, z_sum * per
    wanted, tried = per1 + per2 - 2.0 / a, (per - per1) + (per - per2)
    by_trial = wanted / tried * ((shared_delta - delta) * (shared_delta - delta))
    at_random = (z_squares - z_sum * shared_delta) / (m - 1.0) * (0.5 * wanted)
    correction = where(wanted <= 2.000001 * tried, by_trial, at_random)
    value = delta * delta - correction
    rounding = (job.eps + a * 2.0**-52) * (abs(mean1) + abs(mean2))
    value = where(abs(value) <= rounding * rounding, 0.0, a * a * value)
    least = max(2.0, a / 2)
    usable = (m1 >= least) & (m2 >= least) & (m1 + m2 < 2 * a) & finite(load(job.x, (t, g)))
    store(job.squares, (t, g), where(usable, value, load(job.squares, (t, g))))
    store(job.corrections, (t, g), where(usable, a * a * correction, 0.0))


_walk = walker(_read, _emit)


@kernel
def _bridge(job: _BridgeJob, way: Route) -> None:
    _walk(job, way)
