"""The twin of `gauss_newton` in `estimators/nugget.py`, for WIDE series side by side."""

from types import NotImplementedType
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from xhurst._types import Floats
from xhurst.kernels.compiling import inline, kernel
from xhurst.kernels.elimination import clear_corner, eliminate, substitute
from xhurst.kernels.lanes import LANES, aligned, in_a_row
from xhurst.kernels.simd import (
    LN4,
    WIDE,
    Vector,
    clamp,
    fill,
    half_log2,
    load_run,
    load_wide,
    store,
    transpose,
    where,
)

if TYPE_CHECKING:
    from xhurst.estimators.nugget import CovarianceTable, Problem


class _Unknowns(NamedTuple):
    """The unknowns of the series in hand, and their places in the table."""

    log_V0: Floats
    rise: Floats
    r: Floats
    row: Floats
    column: Floats


def gauss_newton(
    problem: "Problem", rise: Floats, r: Floats, table: "CovarianceTable"
) -> Floats | NotImplementedType:
    if len(r) < WIDE:
        return NotImplemented
    lags, out = len(problem.y), aligned((5, len(r)))
    a, b = np.tril_indices(lags)
    a, b = (np.pad(index, (0, -len(index) % LANES)) for index in (a, b))
    table = table._replace(S=np.ascontiguousarray(table.S[:, :, a, b]))
    y, share, extra = map(in_a_row, (problem.y, problem.share, problem.extra))
    problem = problem._replace(y=y, share=share, extra=extra, inflation=problem.inflation.copy())
    S, M, state = aligned((len(a), WIDE)), aligned((lags + 4, lags + 4, WIDE)), aligned((5, WIDE))
    _gauss_newton(problem, rise, r, table, _Unknowns(*state), S, M, out)
    return out


@inline
def _log(x: Vector) -> Vector:
    return LN4 * half_log2(x)


@inline
def _place(x: Vector, size: int) -> Vector:
    """Clip to the rows of a table. NaN gives 0, so that the result is safe as an index."""
    return where(x > 0.0, clamp(x, 0.0, size - 1.001), 0.0)


@inline
def _run(S: Floats, state: _Unknowns, lane: int, p: int) -> Vector:
    """Interpolate eight entries of one series' matrix, from p on."""
    i, j = int(state.row[lane]), int(state.column[lane])
    x, y = state.row[lane] - i, state.column[lane] - j
    low = load_run(S, (i, j, p)) * (1 - y) + load_run(S, (i, j + 1, p)) * y
    high = load_run(S, (i + 1, j, p)) * (1 - y) + load_run(S, (i + 1, j + 1, p)) * y
    return low * (1 - x) + high * x


@inline
def _interpolate(table: "CovarianceTable", s: _Unknowns, out: Floats) -> None:
    """Fill `out`, of shape (entry, lane), with the lower triangle of S_ab."""
    S, H, log_rise = table.S, half_log2(load_wide(s.r, ())), _log(load_wide(s.rise, ()))
    store(s.row, (), _place(H / table.H_step, len(S)))
    store(s.column, (), _place((log_rise - table.min_log_rise) / table.log_rise_step, S.shape[1]))
    for i in range(0, WIDE, LANES):
        for p in range(0, len(out), LANES):
            square = transpose((
                _run(S, s, i, p), _run(S, s, i + 1, p), _run(S, s, i + 2, p), _run(S, s, i + 3, p),
                _run(S, s, i + 4, p), _run(S, s, i + 5, p), _run(S, s, i + 6, p),
                _run(S, s, i + 7, p),
            ))  # fmt: skip
            for row in range(LANES):
                store(out, (p + row, i), square[row])


@inline
def _linearise(M: Floats, S: Floats, x: "Problem", i: int, state: _Unknowns) -> None:
    """Fill M: the covariance, then rows for the derivatives by the unknowns, and the residuals."""
    size = len(x.y)
    by_level, by_rise, by_r, residual = size, size + 1, size + 2, size + 3
    r, rise = load_wide(state.r, ()), load_wide(state.rise, ())
    zero, inflation = fill(r, 0.0), load_wide(x.inflation, (i,))
    total, derivative, entry = zero, zero, 0
    for a in range(size):
        share, extra = load_wide(x.share, (a, i)), load_wide(x.extra, (a, i))
        for b in range(a):
            other = load_wide(x.share, (b, i))
            least = where(other < share, other, share)
            store(M, (a, b), inflation * least * load_wide(S, (entry + b,)))
        variance, used = share * load_wide(S, (entry + a,)), share > 0.0
        store(M, (a, a), where(used, inflation * variance + extra, 1.0))
        shape = 1.0 + rise * total
        expected = load_wide(state.log_V0, ()) + _log(shape) - 0.5 * (variance + extra)
        relative = where(used, rise / shape, 0.0)
        store(M, (by_level, a), where(used, 1.0, 0.0))
        store(M, (by_rise, a), relative * total)
        store(M, (by_r, a), relative * derivative)
        store(M, (residual, a), where(used, load_wide(x.y, (a, i)) - expected, 0.0))
        total, derivative, entry = 1.0 + r * total, r * (total + derivative), entry + a + 1
    clear_corner(M, size, size + 4)
    away = _log(r) - load_wide(x.slope, (i,))
    store(M, (by_rise, by_rise), zero - x.damping)
    store(M, (by_r, by_r), zero - x.pull)
    store(M, (residual, by_r), x.pull * away)
    store(M, (residual, residual), -x.pull * away * away)


@inline
def _advance(M: Floats, size: int, slope: Vector, state: _Unknowns) -> None:
    """Take the step that M holds."""
    d_rise = clamp(load_wide(M, (size + 3, size + 1)), -1.2, 1.2)
    d_r = clamp(load_wide(M, (size + 3, size + 2)), -0.6, 0.6)
    store(state.log_V0, (), load_wide(state.log_V0, ()) + load_wide(M, (size + 3, size)))
    rise = load_wide(state.rise, ()) * (2.0 + d_rise) / (2.0 - d_rise)
    store(state.rise, (), clamp(rise, 1e-9, 100.0))
    r = clamp(load_wide(state.r, ()) * (2.0 + d_r) / (2.0 - d_r), 0.25, 32.0)
    store(state.r, (), where((slope < 0.0) & (r > 1.0), 1.0, r))


@kernel
def _gauss_newton(
    problem: "Problem",
    rise: Floats,
    r: Floats,
    table: "CovarianceTable",
    state: _Unknowns,
    S: Floats,
    M: Floats,
    out: Floats,
) -> None:
    size, series = problem.y.shape
    for start in range(0, series, WIDE):
        i = min(start, series - WIDE)
        store(state.rise, (), load_wide(rise, (i,)))
        store(state.r, (), load_wide(r, (i,)))
        store(state.log_V0, (), fill(load_wide(r, (i,)), 0.0))
        for turn in range(problem.rounds):
            if turn % 2 == 0:
                _interpolate(table, state, S)
            _linearise(M, S, problem, i, state)
            eliminate(M, 0, size + 3, size + 4)
            substitute(M, size + 3, size, size + 3)
            _advance(M, size, load_wide(problem.slope, (i,)), state)
        store(out, (0, i), load_wide(state.log_V0, ()))
        store(out, (1, i), load_wide(state.rise, ()))
        store(out, (2, i), load_wide(state.r, ()))
        store(out, (3, i), -1.0 / load_wide(M, (size + 2, size + 2)))
        store(out, (4, i), 0.0 - load_wide(M, (size + 3, size + 3)))
