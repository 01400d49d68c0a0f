"""Twins for `local`: the report of any method's estimate, and the ratio method in one pass."""

import math
from collections.abc import Sequence
from types import NotImplementedType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xhurst._flags import Flag
from xhurst._types import Floats
from xhurst.kernels import simd
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.increments import PairSource, can_walk, pair_at, pair_source
from xhurst.kernels.lanes import aligned, fills_lanes, in_lanes
from xhurst.kernels.simd import (
    HUGE,
    Vector,
    any_half_log2,
    clamp,
    exp2,
    fill,
    finite,
    load,
    sqrt,
    store,
    where,
)
from xhurst.kernels.windows import Route, route_over, walker

if TYPE_CHECKING:
    from xhurst.estimators.increments import Differences
    from xhurst.estimators.local import LocalEstimate
    from xhurst.estimators.ratio import LocalRatio

_TOO_FEW, _FLAT, _MISSING = map(float, (Flag.TOO_FEW_PAIRS, Flag.FLAT, Flag.MISSING_SAMPLE))
_LOW, _HIGH = float(Flag.CLIPPED_LOW), float(Flag.CLIPPED_HIGH)
# atanh(z) / (z ln 2) as a series in z², for |z| ≤ ⅓. Chebyshev's is far shorter than Taylor's.
_TAYLOR = np.polynomial.Polynomial(1 / (math.log(2) * np.arange(1, 40, 2)))
_CHEBYSHEV = _TAYLOR.convert(domain=(0, 1 / 9), kind=np.polynomial.Chebyshev).truncate(10)
_SERIES = tuple(map(float, _CHEBYSHEV.convert(kind=np.polynomial.Polynomial).coef))
_ILL_CONDITIONED = -1e300  # marks a fit of degree 1 that the window sums cannot give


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
    estimate: "LocalEstimate", x: Floats, min_periods: int, quantile: Floats | float, clip: bool
) -> Sequence[Floats] | NotImplementedType:
    """Unlike its twin, this overwrites the estimate's arrays."""
    H, pairs, too_few, errors, _ = estimate
    if too_few is not None and too_few.any():
        return NotImplemented
    # A band has a quantile for each row, which goes by itself.
    by_row, common = (
        (in_lanes(quantile), 0.0) if isinstance(quantile, np.ndarray) else (None, quantile)
    )
    settings, shape = ReportSettings(float(min_periods), common, clip), H.shape
    H, pairs, x = in_lanes(H), in_lanes(pairs), in_lanes(x)
    if errors is None:
        _blank(H, pairs, x, settings)
        return [H.reshape(shape)]
    variance, mean_square, flats = map(in_lanes, errors[:3])
    lower, upper = aligned((2, *H.shape))
    fields = ReportFields(H, variance, lower, upper, mean_square, pairs, flats)
    _report(fields, x, settings, by_row)
    *out, flag = (field.reshape(shape) for field in fields)
    return [*out, flag if errors.flag is None else np.add(flag, errors.flag, out=flag)]


@inline
def table_at(table: Floats, H: Vector) -> Vector:
    return simd.look_up(table, where(H > 0.0, where(H < 1.0, H, 1.0), 0.0) * (len(table) - 1))


@inline
def report_row(
    out: ReportFields, i: int, g: int, x: Vector, settings: ReportSettings, quantile: Vector
) -> None:
    """Complete row i of a report, whose sample is x."""
    H, present, enough = load(out.H, (i, g)), finite(x), load(out.pairs, (i, g)) >= settings[0]
    undefined = where(present, where(H == H, 0.0, _FLAT), 0.0)
    lacking = where(load(out.flag, (i, g)) > 0.0, _TOO_FEW + _FLAT, _TOO_FEW)
    flag = where(enough, undefined, lacking) + where(present, 0.0, _MISSING)
    H = where(enough & present, H, math.nan)
    stderr = where(H == H, sqrt(load(out.stderr, (i, g))), math.nan)
    lower, upper = H - stderr * quantile, H + stderr * quantile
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
def _report(out: ReportFields, x: Floats, settings: ReportSettings, by_row: Floats | None) -> None:
    for t in range(len(x)):
        for g in range(x.shape[1]):
            own = load(x, (t, g))
            quantile = simd.fill(own, settings.quantile) if by_row is None else load(by_row, (t, g))
            report_row(out, t, g, own, settings, quantile)


# The twin of `LocalRatio.fields` forms the pairs, their window sums and the report at once. It
# covers degree 0 with Gaussian error bars, and H alone at degree 1. Each walk ends in short loops
# over the rows that it has just passed, because the processor can overlap the long chains of
# arithmetic in a short loop.


class _RatioJob(NamedTuple):
    pairs: PairSource
    settings: ReportSettings
    start: int  # the first wanted row, which is row 0 of the results
    step: int
    out: ReportFields  # or only H, seven times
    tau2: Floats
    max_amplification: float


def fields(estimator: "LocalRatio", chi: "Differences") -> Sequence[Floats] | NotImplementedType:
    window, wanted, full = estimator.window, chi.block.wanted, bool(estimator.level)
    if estimator.inflates or window.degree > (0 if full else 1) or not can_walk(chi, window):
        return NotImplemented
    if estimator.max_hole and not np.isfinite(chi.x).all():
        return NotImplemented
    out = aligned((7 if full else 1, wanted[-1] + 1 - wanted[0], chi.x.shape[1]))
    job = _RatioJob(
        pair_source(chi),
        ReportSettings(float(estimator.min_periods), estimator.quantile, estimator.clip),
        wanted.start,
        wanted.step,
        ReportFields(*in_lanes(out)) if full else ReportFields(*[in_lanes(out[0])] * 7),
        estimator.tau2_table if full else np.empty((0, 2)),
        window.max_amplification,
    )
    x, (plain,), (K,) = job.pairs.source.x, window.unweighted.pieces(), window.pieces()
    if full:
        _full(job, route_over(chi.block, x, [K, K, K, *window.pieces(power=2), plain, plain]))
    elif not window.degree:
        _level(job, route_over(chi.block, x, [K, K, plain]))
    else:
        (Kx,), (Kxx,) = window.pieces(moment=1), window.pieces(moment=2)
        _line(job, route_over(chi.block, x, [K, Kx, K, Kx, K, Kx, Kxx, plain]))
        if (out == _ILL_CONDITIONED).any():
            return NotImplemented
    return list(out[:, :: wanted.step])


@inline
def _is_reported(job: _RatioJob, t: int, g: int, pairs: Vector) -> Vector:
    return (pairs >= job.settings.min_periods) & finite(load(job.pairs.samples, (t, g)))


@inline
def _wanted(job: _RatioJob, start: int, stop: int) -> range:
    """Return the wanted rows of the results, among some rows of the block."""
    return range(start - job.start + (job.start - start) % job.step, stop - job.start, job.step)


@inline
def _read_level(job: _RatioJob, t: int, g: int, zero: Vector) -> tuple[Vector, Vector, Vector]:
    fine, coarse, valid, _ = pair_at(job.pairs, t, g, zero)
    return fine, coarse, valid


@inline
def _emit_level(job: _RatioJob, t: int, g: int, sums: tuple[Vector, Vector, Vector]) -> None:
    phi1, phi2, pairs = sums
    reported = _is_reported(job, t, g, pairs)
    if job.settings.clip:
        value = (phi2 - 2.0 * phi1) / (phi2 + 2.0 * phi1)
    else:
        value, reported = phi2 / phi1, reported & (phi1 + phi2 < HUGE)
    store(job.out.H, (t - job.start, g), where(reported, value, math.nan))


@inline
def _finish_level(job: _RatioJob, g: int, start: int, stop: int) -> None:
    for i in _wanted(job, start, stop):
        value = load(job.out.H, (i, g))
        store(job.out.H, (i, g), _clipped(value) if job.settings.clip else any_half_log2(value))


@inline
def _clipped(z: Vector) -> Vector:
    """Return ½ log₂(φ₂/φ₁) = ½ + atanh(z) / ln 2, clipped. H in [0, 1] means |z| ≤ ⅓."""
    y = z * z
    y2, even, odd = y * y, fill(z, _SERIES[-2]), fill(z, _SERIES[-1])
    for i in range(len(_SERIES) - 4, -1, -2):
        even, odd = even * y2 + _SERIES[i], odd * y2 + _SERIES[i + 1]
    return clamp(0.5 + z * (even + odd * y), 0.0, 1.0)


@inline
def _read_full(job: _RatioJob, t: int, g: int, zero: Vector) -> tuple[Vector, ...]:
    fine, coarse, valid, flat = pair_at(job.pairs, t, g, zero)
    return fine, coarse, valid, valid, valid, flat


@inline
def _emit_full(job: _RatioJob, t: int, g: int, sums: tuple[Vector, ...]) -> None:
    fine, coarse, mass, squared_mass, pairs, flats = sums
    out, at, each = job.out, (t - job.start, g), 1.0 / mass
    store(out.H, at, where((fine + coarse) * each < HUGE, coarse / fine, math.nan))
    store(out.stderr, at, squared_mass * each * each)
    store(out.sigma, at, fine * each)
    store(out.pairs, at, pairs)
    store(out.flag, at, flats)


@inline
def _finish_full(job: _RatioJob, g: int, start: int, stop: int) -> None:
    out = job.out
    for i in _wanted(job, start, stop):
        store(out.H, (i, g), any_half_log2(load(out.H, (i, g))))
    for i in _wanted(job, start, stop):
        tau2 = table_at(job.tau2, load(out.H, (i, g)))
        store(out.stderr, (i, g), tau2 * load(out.stderr, (i, g)))
    for i in _wanted(job, start, stop):
        x = load(job.pairs.samples, (job.start + i, g))
        report_row(out, i, g, x, job.settings, job.settings.quantile)


@inline
def _read_line(job: _RatioJob, t: int, g: int, zero: Vector) -> tuple[Vector, ...]:
    fine, coarse, valid, _ = pair_at(job.pairs, t, g, zero)
    return fine, fine, coarse, coarse, valid, valid, valid, valid


@inline
def _emit_line(job: _RatioJob, t: int, g: int, sums: tuple[Vector, ...]) -> None:
    fine, fine_x, coarse, coarse_x, m0, m1, m2, pairs = sums
    # The weights are K · (1 − slope · x) / norm.
    slope = m1 / m2
    norm = m0 - slope * m1
    phi1, phi2 = fine - slope * fine_x, coarse - slope * coarse_x
    positive = (phi1 > 0.0) & (phi2 > 0.0)
    phi1, phi2 = where(positive, phi1, fine), where(positive, phi2, coarse)
    value = where(phi1 + phi2 < HUGE, phi2 / phi1, math.nan)
    sound = pairs * (1.0 + abs(slope)) < job.max_amplification * abs(norm)
    value = where(sound, value, _ILL_CONDITIONED)
    store(job.out.H, (t - job.start, g), where(_is_reported(job, t, g, pairs), value, math.nan))


@inline
def _finish_line(job: _RatioJob, g: int, start: int, stop: int) -> None:
    for i in _wanted(job, start, stop):
        value = load(job.out.H, (i, g))
        H = clamp(any_half_log2(value), 0.0, 1.0) if job.settings.clip else any_half_log2(value)
        store(job.out.H, (i, g), where(value == _ILL_CONDITIONED, value, H))


_walk_level = walker(_read_level, _emit_level, _finish_level)
_walk_full = walker(_read_full, _emit_full, _finish_full)
_walk_line = walker(_read_line, _emit_line, _finish_line)


@kernel
def _level(job: _RatioJob, way: Route) -> None:
    _walk_level(job, way)


@kernel
def _full(job: _RatioJob, way: Route) -> None:
    _walk_full(job, way)


@kernel
def _line(job: _RatioJob, way: Route) -> None:
    _walk_line(job, way)
