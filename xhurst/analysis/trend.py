"""`trend`: the slope of the data, with an error bar that allows for long memory.

The first pass over the data fits the line and the cycles. The second sums the residuals: by lag for
their H, and in cells of time for `inference/trend.py`, which has the formulas.
"""

from bisect import bisect_left
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import scipy

from xhurst._flags import Flag
from xhurst._types import Floats, Ints
from xhurst._warnings import Remark, one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.anomalies import SeasonalModel, seasonal_model
from xhurst.analysis.closing import analyse_closed
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, give_warnings, read_variables
from xhurst.analysis.variable import Variable
from xhurst.chunks.maps import BlockWithHalo, ChunkOutput, map_with_halo
from xhurst.chunks.passes import as_block, as_series
from xhurst.chunks.plan import along
from xhurst.chunks.reduction import Sums
from xhurst.cleaning.cycles import RemoveLine
from xhurst.diagnostics.rules import ARTEFACTS, MISFITS, diagnose
from xhurst.diagnostics.scores import Assumptions
from xhurst.estimators.auto.whole_series import OverallAuto
from xhurst.estimators.registry import Distortion
from xhurst.inference.trend import BLOCKS, Blocks, SlopeErrors, SlopeTest
from xhurst.labels.containers import Data, rebuild
from xhurst.labels.time.axis import BridgedAxis
from xhurst.labels.time.periods import Per, SeasonalClocks

_FIELDS = "slope", *SlopeErrors._fields, "H", "pairs", "flag"
_OF_MEMORY = "H", "stderr", "pairs", "flag"
# Fewer samples, beyond those that the cycles take, tell too little of H for an honest p-value.
_MIN_SAMPLES = 20
# Cells are shorter than blocks, so that a series which fills a part of the axis has blocks too.
_CELL_LENGTH, _CELLS_PER_BLOCK = 32, (2, 128)
_MAX_TILE, _MIN_TILE_SERIES = 1 << 17, 8  # at a time, so that all stays in cache


def trend(
    data: Data,
    dim: Hashable | None = None,
    *,
    periods: Any = "auto",
    level: float = 0.95,
    kind: str = "noise",
    gaps: str = "auto",
) -> Any:
    """Fit a line to each series, and test its slope against noise that may have long memory.

    Persistent noise makes trends by itself, so the usual tests find far too many. Here the error of
    the slope follows from H of the residuals, by ``method="auto"``, and allows for the doubt about
    that H. A trend that clearly bends reads as memory, and so widens the interval.

    Parameters
    ----------
    data, dim, level
        As in `local`.
    periods : "auto", duration, number, or a list of these
        Cycles to fit together with the line, as in `anomalies`. Without dates, ``"auto"`` is none.
    kind : {"noise", "path", "price"}
        ``"noise"`` is for values that vary about the line, such as temperatures. For a ``"path"``
        the slope is its drift, and for a ``"price"`` that of its logarithm.
    gaps : str
        As in `local`, for H. The line is always fitted at the true times.

    Returns
    -------
    Dataset or DataTree
        ``slope``, its ``stderr``, the interval from ``lower`` to ``upper``, the two-sided
        ``pvalue`` for no trend, ``H`` of the residuals, ``pairs`` and ``flag``. The slope is per
        year on dates, per second on durations, per unit of a numeric coordinate, and else per
        sample; its units and the attribute ``per`` say which. A series that is constant, or has
        under 20 valid samples, gets a flagged NaN. For a map, see `adjust_pvalues`.

    Examples
    --------
    >>> import numpy as np, pandas as pd, xhurst
    >>> months = pd.date_range("1925", periods=1200, freq="MS")
    >>> noise = xhurst.simulate.fgn(1200, 0.8, seed=1).assign_coords(time=months)
    >>> raw = noise + 5 * np.cos(np.pi / 6 * noise.time.dt.month) + 0.1 * noise.time.dt.year
    >>> result = raw.assign_attrs(units="K").hurst.trend()
    >>> print(f"{result.slope:.1f} {result.slope.units}", bool(result.pvalue < 0.01))
    0.1 K per year True
    """
    given, level = DataOptions(kind, 1, gaps), options.fraction("level", level)
    with one_warning() as remarks:
        variables = read_variables(data, dim, given, Distortion.ANY)
        examples = {(v.member.path, v.member.dim): v for v in variables}
        models = {key: _model(variable, periods) for key, variable in examples.items()}
        found = [_analyse(v, *models[v.member.path, v.member.dim], level) for v in variables]
        outcomes, residuals = map(list, zip(*found, strict=True))
        members = [variable.member for variable in variables]
        result = rebuild(data, members, lambda i: outcomes[i].labelled(variables[i]))
        give_warnings(variables, outcomes)
        _judge_model_by_residuals(remarks, residuals, outcomes)
    return result


def _judge_model_by_residuals(
    remarks: list[Remark], residuals: list[Variable], outcomes: list[Outcome]
) -> None:
    """Faults such as filled holes show in the data, but their line and cycles are no misfit."""
    remarks[:] = [remark for remark in remarks if remark.topic not in MISFITS]
    if not any(remark.topic in ARTEFACTS for remark in remarks):
        for remark in diagnose(list(map(Outcome.subject, outcomes, residuals))):
            if remark.topic in MISFITS:
                warn(remark)


def _model(variable: Variable, periods: Any) -> tuple[SeasonalModel, Per]:
    time = variable.time
    clocks = SeasonalClocks(time.original if isinstance(time, BridgedAxis) else time)
    if options.is_auto(periods) and not clocks.has_dates:
        periods = []
    return seasonal_model(clocks, periods, harmonics=None, degree=1), clocks.per


def _analyse(
    variable: Variable, model: SeasonalModel, per: Per, level: float
) -> tuple[Outcome, Variable]:
    """Return the outcome and the residuals."""
    regression, axis, increments = model.regression, variable.axis, variable.increments
    values = variable.values
    if increments.kind == "price":
        values = np.log(np.where(values > 0, values, np.nan).astype(np.float64))
        increments = replace(increments, kind="path")
    line, values = model.apply(RemoveLine(regression), values, axis)
    residuals = replace(variable, values=values, increments=increments)
    memory = analyse_closed(residuals, _memory, False) if variable.close else _memory(residuals)

    cells = TimeCells.of(model, variable)
    test = SlopeTest(level=level, cell_length=cells.length, frequencies=regression.frequencies)
    least = _MIN_SAMPLES + regression.terms - 2
    finish = partial(_finish, test, per.steps, increments.kind == "path", least)
    numbers = [line[along(axis, i)] for i in (-2, -1)] + [memory.fields[k] for k in _OF_MEMORY]
    totals = Sums(np.expand_dims(np.stack(numbers), axis + 1), axis + 1, np.add)
    fields = variable.finish(finish, [cells.sums(residuals), totals], _FIELDS)
    return replace(memory, fields=fields, settings={"level": level, "per": per.name}), residuals


def _memory(residuals: Variable) -> Outcome:
    # A level is given only for the sake of the standard error.
    auto = OverallAuto(increments=residuals.increments, n=residuals.n, clip=False, level=0.95)
    fields = residuals.finish(auto.finish, residuals.summarise(*auto.sums), auto.field_names)
    assumptions = Assumptions(allows_for=Distortion.ANY)
    return Outcome(fields={k: fields[k] for k in _OF_MEMORY}, settings={}, assumptions=assumptions)


def _finish(
    test: SlopeTest, steps: float, is_path: bool, least: int, cells: Floats, numbers: Floats
) -> list[Floats]:
    """Return the fields, with slopes per so many steps, for series with the `least` samples."""
    slope, white_variance, H, H_stderr, pairs, flag = numbers
    slope, blocks = slope * steps, Blocks.of(cells[0, 0], cells[1], cells[2])
    errors = test.errors(slope, white_variance * steps**2, blocks, H + is_path, H_stderr)
    lost = np.isnan(errors.pvalue) | (blocks.counts.sum(axis=1) < least)
    flag = flag.astype(np.int16) | Flag.TOO_FEW_PAIRS.where(lost)
    flag |= Flag.CLIPPED_LOW.where(~lost & (H < 0)) | Flag.CLIPPED_HIGH.where(~lost & (H > 1))
    return [*(np.where(lost, np.nan, y) for y in (slope, *errors, H.clip(0, 1))), pairs, flag]


@dataclass(frozen=True)
class TimeCells:
    """Equal spans of true time, whatever `gaps` makes of the rows."""

    length: float  # in typical steps
    starts: Ints  # the first row of each, in the order of time

    @classmethod
    def of(cls, model: SeasonalModel, variable: Variable) -> "TimeCells":
        span, clocks = model.regression.span, model.clocks
        per_block = int(np.clip(span / BLOCKS / _CELL_LENGTH, *_CELLS_PER_BLOCK))
        count = min(BLOCKS * per_block, round(span))
        edges = np.arange(count) * (span / count) - 0.5
        times = range(len(clocks)) if isinstance(clocks, range) else np.sort(clocks[0])
        return cls(span / count, np.array([bisect_left(times, edge) for edge in edges]))

    def sums(self, residuals: Variable) -> Sums:
        """Return each cell's number, count and sum. A cell comes once for each chunk it lies in."""
        output = ChunkOutput(lambda start, stop: len(self._cuts(start, stop)), width=3)
        values, axis = residuals.in_time_order(), residuals.axis
        (sums,) = map_with_halo(self._sum_chunk, values, axis, halo=(0, 0), outputs=[output])
        return Sums(sums, axis + 1, None)

    def _cuts(self, start: int, stop: int) -> Ints:
        return np.unique(self.starts[self.starts < stop].clip(start, None))

    def _sum_chunk(self, block: BlockWithHalo) -> list[Floats]:
        ((start, x),), cuts = block.pieces, self._cuts(block.start, block.stop)
        series, rows = as_series(x, block.axis), np.arange(block.stop - start)
        # A sparse matrix adds up runs of rows several times as fast as `np.add.reduceat`.
        add = scipy.sparse.csr_array((np.ones(len(rows)), rows, np.append(cuts - start, len(rows))))
        out = np.empty((3, len(series), len(cuts)))
        out[0] = np.searchsorted(self.starts, cuts, "right") - 1
        size = max(_MAX_TILE // len(rows), _MIN_TILE_SERIES)
        for batch in (slice(i, i + size) for i in range(0, len(series), size)):
            tile = series[batch].T.astype(np.float64, order="C")
            missing = np.isnan(tile)
            tile[missing] = 0
            out[1, batch], out[2, batch] = (add @ ~missing).T, (add @ tile).T
        return [as_block(out.reshape(-1, len(cuts)), block.axis + 1, (3, *x.shape))]
