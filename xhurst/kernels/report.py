"""Twins of `local_report` and of the look-up of τ². The ratio's kernel uses their parts too."""

import math
from collections.abc import Sequence
from types import NotImplementedType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.kernels import simd
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.lanes import aligned, fills_lanes, in_lanes
from xhurst.kernels.simd import Vector, load, sqrt, store, where
from xhurst.kernels.simd_math import clamp, exp2, finite

if TYPE_CHECKING:
    from xhurst.estimators.local import LocalEstimate

_TOO_FEW, _FLAT, _MISSING = map(float, (Flag.TOO_FEW_PAIRS, Flag.FLAT, Flag.MISSING_SAMPLE))
_LOW, _HIGH = float(Flag.CLIPPED_LOW), float(Flag.CLIPPED_HIGH)


class ReportSettings(NamedTuple):
    min_periods: float
    quantile: float
    clip: bool


class ReportFields(NamedTuple):
    """A Report in lanes, which is completed in place. Until then it holds what the comments say."""

    H: Floats
    stderr: Floats  # the variance
    lower: Floats
    upper: Floats
    sigma: Floats  # the mean χ²
    pairs: Floats
    flag: Floats  # the number of flat pairs


def look_up(table: Floats, H: Floats) -> Floats | NotImplementedType:
    if not fills_lanes(H):
        return NotImplemented
    _look_up(table, in_lanes(H), in_lanes(out := aligned(H.shape)))
    return out


def local_report(
    estimate: "LocalEstimate", x: Floats, min_periods: int, quantile: float, clip: bool
) -> Sequence[Floats] | NotImplementedType:
    """Unlike its twin, this overwrites the estimate's arrays."""
    H, pairs, too_few, errors = estimate
    if too_few is not None and too_few.any():
        return NotImplemented
    settings, shape = ReportSettings(float(min_periods), quantile, clip), H.shape
    H, pairs, x = in_lanes(H), in_lanes(pairs), in_lanes(x)
    if errors is None:
        _blank(H, pairs, x, settings)
        return [H.reshape(shape)]
    variance, mean_square, flats = map(in_lanes, errors[:3])
    lower, upper = aligned((2, *H.shape))
    _report(
        fields := ReportFields(H, variance, lower, upper, mean_square, pairs, flats), x, settings
    )
    *out, flag = (field.reshape(shape) for field in fields)
    return [*out, flag if errors.flag is None else np.add(flag, errors.flag, out=flag)]


@inline
def table_at(table: Floats, H: Vector) -> Vector:
    return simd.look_up(table, where(H > 0.0, where(H < 1.0, H, 1.0), 0.0) * (len(table) - 1))


@inline
def report_row(out: ReportFields, i: int, g: int, x: Vector, settings: ReportSettings) -> None:
    """Complete row i of a report, whose sample is x."""
    H, present, enough = load(out.H, (i, g)), finite(x), load(out.pairs, (i, g)) >= settings[0]
    undefined = where(present, where(H == H, 0.0, _FLAT), 0.0)
    lacking = where(load(out.flag, (i, g)) > 0.0, _TOO_FEW + _FLAT, _TOO_FEW)
    flag = where(enough, undefined, lacking) + where(present, 0.0, _MISSING)
    H = where(enough & present, H, math.nan)
    stderr = where(H == H, sqrt(load(out.stderr, (i, g))), math.nan)
    lower, upper = H - stderr * settings.quantile, H + stderr * settings.quantile
    if settings.clip:
        flag += where(H < 0.0, _LOW, where(H > 1.0, _HIGH, 0.0))
        outside = (lower > 1.0) | (upper < 0.0)
        lower = where(outside, math.nan, clamp(lower, 0.0, 1.0))
        upper = where(outside, math.nan, clamp(upper, 0.0, 1.0))
        H = clamp(H, 0.0, 1.0)
    store(out.H, (i, g), H)
    store(out.stderr, (i, g), stderr)
    store(out.lower, (i, g), lower)
    store(out.upper, (i, g), upper)
    store(out.flag, (i, g), flag)
    shape = 4.0 - exp2(2.0 * clamp(H, -100.0, 0.99))
    store(out.sigma, (i, g), sqrt(load(out.sigma, (i, g)) / shape))


@kernel
def _look_up(table: Floats, H: Floats, out: Floats) -> None:
    for t in range(len(H)):
        for g in range(H.shape[1]):
            own = load(H, (t, g))
            store(out, (t, g), where(own == own, table_at(table, own), math.nan))


@kernel
def _blank(H: Floats, pairs: Floats, x: Floats, settings: ReportSettings) -> None:
    for t in range(len(H)):
        for g in range(H.shape[1]):
            reported = (load(pairs, (t, g)) >= settings.min_periods) & finite(load(x, (t, g)))
            value = where(reported, load(H, (t, g)), math.nan)
            store(H, (t, g), clamp(value, 0.0, 1.0) if settings.clip else value)


@kernel
def _report(out: ReportFields, x: Floats, settings: ReportSettings) -> None:
    for t in range(len(x)):
        for g in range(x.shape[1]):
            report_row(out, t, g, load(x, (t, g)), settings)
