"""Twins of the functions that give a value at each row: `log_terms`, and those of `increments`."""

import math
from types import NotImplementedType
from typing import TYPE_CHECKING

from xhurst._types import Floats
from xhurst.kernels.compiling import kernel
from xhurst.kernels.lanes import aligned, fills_lanes, in_lanes
from xhurst.kernels.simd import fill, load, store, where
from xhurst.kernels.simd_math import HUGE, LN4, TINY, any_half_log2, half_log2
from xhurst.kernels.squares import (
    PairSource,
    Source,
    pair,
    pair_at,
    pair_source,
    reach,
    sources,
    square_at,
)

if TYPE_CHECKING:
    from xhurst.estimators.increments import Differences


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
