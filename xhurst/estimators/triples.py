"""Second differences of unevenly spaced samples. Nothing is averaged or interpolated.

For a sample X and a lag a, take the samples X₋ and X₊ that are nearest to a before it and after it,
at the distances p and q. They form a triple if both distances lie between a / 1.5 and 1.5 a, and

    χ = 2 [p (X₊ − X) − q (X − X₋)] / (p + q)

is then close to an even increment at the lag h = 2 p q / (p + q). Each triple has the weight w of
the time that it stands for. Times count first lags, so the lags are 1, 2, 4, ….
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.engine.blocks import Block, Rows
from xhurst.engine.cells import PerSegment, Segments
from xhurst.engine.windows import Window
from xhurst.estimators.cells import (
    BEFORE_JUMP,
    JUMP_RATIO,
    LEAD,
    MIN_BEFORE_JUMP,
    RUN,
    WindowFit,
    WindowVariograms,
    cells_per_window,
    smoothed,
    window_lags,
)
from xhurst.estimators.increments import Differences, Increments, Rounding
from xhurst.estimators.inflation import UNITS, relative_to
from xhurst.estimators.local import LocalErrors, LocalEstimate, LocalEstimator
from xhurst.estimators.theory import MAX_LAGS
from xhurst.estimators.variogram import Variogram
from xhurst.kernels import has_kernel


class TripleRule(NamedTuple):
    tolerance: float = 1.5
    # Triples that lie closer together say nearly the same, so a long lag takes far fewer of them.
    centres_per_lag: int = 8
    tie: float = 1e-6  # keeps rounding from deciding a tie, of which whole numbers have many
    units: tuple[float, float] = UNITS  # of χ², in its fourth powers


_RULE = TripleRule()


_MIN_TRIPLES = 7.5  # for a lag to be used
_MIN_COVER = 3  # a part of a series is fitted at the lags that its triples cover so many times
_MIN_ROWS = 8  # in a window
_SERVED_FROM = {"past": -1, "both": -0.5, "future": 1}  # from a row's time to its cell, in cells
_MAX_STEP_ROWS = BEFORE_JUMP.size * RUN  # a step over more rows is not judged as a jump


class TripleSums(NamedTuple):
    """The CellSums of uneven samples, with the lags along the first axis."""

    squares: Floats  # Σ w χ²
    weights: Floats  # Σ w
    weights_squared: Floats
    offsets: Floats  # Σ w (h / a − 1)
    fourths_in_large_units: Floats  # Σ w χ⁴, with χ² in each of the UNITS
    fourths_in_small_units: Floats

    @classmethod
    def by_segment(
        cls,
        increments: Increments,
        segments: Segments,
        lags: list[int],
        side: str = "both",
        keep_jumps: bool = False,
    ) -> PerSegment:
        """Sum over the time that each segment of rows spans."""
        return PerSegment(
            formula=partial(_triples_by_segment, increments, segments, lags, side, keep_jumps),
            fields=len(cls._fields) * len(lags),
            segments=segments,
            reach=_rows_read(increments, lags, side),
        )

    @classmethod
    def unstack(cls, fields: Floats) -> "TripleSums":
        return cls(*np.split(fields, len(cls._fields)))

    @property
    def independent(self) -> Floats:
        """The effective number of triples at each lag, with at most one to each first lag."""
        return np.fmin(self.weights**2 / self.weights_squared, self.weights)

    @property
    def pairs(self) -> Floats:
        """The triples at the lag that has most."""
        return np.round(self.independent.max(axis=0))

    @property
    def weight(self) -> Floats:
        return self.pairs

    @property
    def flat(self) -> Bools:
        return np.asarray(((self.weights > 0) & (self.squares == 0)).any(axis=0))

    @property
    def any_increment(self) -> Bools:
        return self.weights.max(axis=0) > 0

    def variogram(self, k: int, robust: bool, longest: Floats | float | None = None) -> Variogram:
        """Return variograms with the precision that even samples would have."""
        sums = TripleSums(*(y.reshape(len(y), -1) for y in self))
        triples, lags = sums.independent, 2.0 ** np.arange(len(sums.weights))[:, None]
        used = triples > _MIN_TRIPLES
        if longest is not None:
            # That follows from a number of rows, which says nothing of the time that they span.
            used &= (sums.weights > _MIN_COVER * lags) | (lags <= 2)
        count, V = sums.weights * used, np.where(used, sums.squares / sums.weights, np.nan)

        # The mean h is a little off the lag. The variogram's own slope corrects that, so that a
        # constant from measurement noise is not scaled with the rest.
        steps = np.pad(np.log2(V[1:] / V[:-1]), [(1, 1), (0, 0)], constant_values=np.nan)
        slope = (np.fmin(steps[1:], steps[:-1]) + np.fmax(steps[1:], steps[:-1])) / 2
        V /= 1 + np.clip(np.nan_to_num(slope, nan=1), 0, 2) * sums.offsets / sums.weights

        # The count is the time covered, as if a triple stood at every first lag. Fewer triples
        # average out less of what differs between neighbours, which V at their distance shows.
        columns = np.arange(V.shape[1])
        distance = (
            np.log2(np.where(used, count / triples, 1)).round().astype(int).clip(0, len(V) - 1)
        )
        white = np.fmin(V[np.maximum(distance, used.argmax(axis=0)), columns] / V, 1)
        extra = np.where(used, 2 * white**2 * (1 / triples - 1 / count), 0)

        most = TripleSums(*(y[triples.argmax(axis=0), columns] for y in sums))
        fourths = most.fourths_in_large_units, most.fourths_in_small_units
        kurtosis = relative_to(most.squares, *fourths) * most.weights
        inflation = np.fmax(kurtosis / 3, 1) if robust else np.ones(len(columns))
        complete = np.zeros(len(columns), bool)
        return Variogram(1, V, count, extra, inflation, complete, evenly_spaced=False)

    def smoothed(self, window: Window, wanted: Ints) -> "TripleSums":
        """Return the kernel's means at some cells."""
        rows = Rows.all(self.squares.shape[1])
        *fields, plain = smoothed(
            window, rows, self.squares, self.weights, [*self[2:], self.squares]
        )
        # The fourth powers follow the local polynomial of the squares, to keep the kurtosis.
        gain = np.where(plain > 0, fields[0] / plain, 1) ** 2
        fields[-2:] = fields[-2] * gain, fields[-1] * gain
        return TripleSums(*(np.nan_to_num(y[:, wanted], posinf=np.inf) for y in fields))


class Path(NamedTuple):
    """Some series at the same distinct times."""

    times: Floats
    x: Floats  # (time, series)
    run: Ints  # no triple may join two runs
    rounding: Floats  # a χ within this counts as 0
    straightness: float  # and so does one within this share of the rise


def sum_triples(
    chi: Differences,
    columns: Ints,
    edges: Floats,
    lags: list[int],
    side: str,
    keep_jumps: bool = False,
) -> Floats:
    """Return stacked TripleSums in the cells between some times, for columns that start alike.

    A triple counts at its centre. For a one-sided window it counts at the far end of its reach.
    """
    out = np.zeros((len(TripleSums._fields), len(lags), len(edges) - 1, len(columns)))
    for group, path in _paths(chi, columns, keep_jumps):
        for j, a in enumerate(lags):
            delay = (1 - LEAD[side]) * _RULE.tolerance * a
            out[:, j][..., group] = sums_at_lag(path, a, edges - delay, _RULE)
    return out.reshape(-1, *out.shape[2:])


def _rows_read(
    increments: Increments, lags: list[int], side: str, before: float = 0, after: float = 0
) -> tuple[int, int]:
    """Return how many rows the sums read around a cell, and around so much time beside it."""
    assert increments.outline is not None
    longest, lead = _RULE.tolerance * lags[-1], LEAD[side]
    spans = before + (2 - lead) * longest + lags[-1], after + lead * longest + 1
    earlier, later = map(increments.outline.rows_within, spans)
    return earlier + (BEFORE_JUMP.size + 1) * RUN + _MAX_STEP_ROWS, later


def _triples_by_segment(
    increments: Increments,
    segments: Segments,
    lags: list[int],
    side: str,
    keep_jumps: bool,
    block: Block,
) -> Floats:
    chi, count = Differences(increments, block), len(block.wanted)
    out = np.empty((len(TripleSums._fields) * len(lags), count, len(block.starts)))
    for columns in block.columns_by_start():
        start = block.starts[columns[0]]
        firsts = start + block.wanted[0] + segments.length * np.arange(count + 1)
        # The last segment takes in the tail.
        rows = np.where(firsts + segments.length > segments.stop, block.count, firsts - start)
        edges = np.append(times_of(chi, columns[0]), np.inf)[np.minimum(rows, block.count)]
        out[..., columns] = sum_triples(
            chi, columns, np.fmin(edges, np.inf), lags, side, keep_jumps
        )
    return out


def times_of(chi: Differences, column: int) -> Floats:
    """Return the time of each row of a column, in first lags."""
    assert chi.increments.outline is not None
    return chi.block.times_of(column) / chi.increments.outline.unit


def _paths(chi: Differences, columns: Ints, keep_jumps: bool) -> Iterator[tuple[Ints, Path]]:
    """Yield groups of the columns that have the same samples and the same jumps, as paths."""
    times = times_of(chi, columns[0])
    inside = np.flatnonzero(np.isfinite(times))
    rows = np.s_[inside[0] : inside[-1] + 1] if inside.size else np.s_[:0]
    positions = chi.block.starts[columns[0]] + inside
    times, x = times[rows], chi.x[rows, columns]
    run = np.searchsorted(chi.increments.breaks, positions, "right")
    make_path = _integral_of_slices if chi.is_noise else _last_at_each_time
    for group in _alike(np.isfinite(x)) if inside.size else []:
        path, steps, ends = make_path(times, x[:, group], run, chi.rounding)
        if len(path.times) < 3:
            continue
        jumps = None if keep_jumps else _jumps(path, steps, positions[ends])
        if jumps is None:
            yield group, path
            continue
        for some in _alike(jumps):
            cut = path.run + np.cumsum(np.append(0, jumps[:, some[0]]))
            yield (
                group[some],
                path._replace(x=path.x[:, some], run=cut, rounding=path.rounding[:, some]),
            )


def _alike(mask: Bools) -> list[Ints]:
    """Group the columns that are equal."""
    groups: dict[bytes, list[int]] = {}
    for column, bits in enumerate(np.packbits(mask.T, axis=1)):
        groups.setdefault(bits.tobytes(), []).append(column)
    return [np.array(group) for group in groups.values()]


def _jumps(path: Path, steps: Floats, positions: Ints) -> Bools | None:
    """Find the steps that alone outweigh JUMP_RATIO runs of first lags, or None if none does.

    As for even samples, the standard comes from the runs of rows before the step's own. A step over
    more than one first lag is scaled as that of a random walk.
    """
    spans, energy = np.diff(path.times)[:, None], steps**2
    energy /= np.maximum(spans, 1)
    energy[(path.run[1:] != path.run[:-1]) | (np.diff(positions) > _MAX_STEP_ROWS)] = 0
    moved = 1.0 * (energy > 0)
    starts = RUN * np.arange(positions[1] // RUN, positions[-1] // RUN + 2)
    cuts = np.searchsorted(positions[1:], starts)
    by_run = [_sum_between(y, cuts) for y in (energy, moved * np.minimum(spans, 1), moved)]
    total, time, count = (BEFORE_JUMP.sum(y, Rows.all(len(y))) for y in by_run)
    limit = np.where(count >= MIN_BEFORE_JUMP, JUMP_RATIO * RUN * total / time, np.inf)
    return energy > limit.repeat(np.diff(cuts), axis=0) if (by_run[0] > limit).any() else None


def _last_at_each_time(
    times: Floats, x: Floats, run: Ints, rounding: Rounding
) -> tuple[Path, Floats, Ints]:
    """Return the path, the steps in which a jump would show, and the row of each point."""
    rows, (eps, floor, straightness) = np.flatnonzero(np.isfinite(x[:, 0])), rounding
    if len(rows) < len(x) or not (times[1:] > times[:-1]).all():
        rows = rows[np.diff(times[rows], append=np.inf) > 0]
        times, x, run = times[rows], x.take(rows, axis=0), run[rows]
    path = Path(times, x, run, 4 * eps * abs(x) + floor, straightness)
    return path, np.diff(x, axis=0), rows


def _integral_of_slices(
    times: Floats, x: Floats, run: Ints, rounding: Rounding
) -> tuple[Path, Floats, Ints]:
    """Do the same for means over slices, which reach halfway to the stamps beside them."""
    valid, firsts = np.isfinite(x[:, 0]), np.flatnonzero(np.diff(times, prepend=-np.inf))
    # No χ depends on the mean, and without it the running sum keeps more digits.
    x = np.where(valid[:, None], x - x[valid.argmax()], 0)
    counts, times, run = np.add.reduceat(1.0 * valid, firsts), times[firsts], run[firsts]
    means = np.add.reduceat(x, firsts) / np.maximum(counts, 1)[:, None]
    edges = (times[1:] + times[:-1]) / 2
    integral = np.cumsum(means[:-1] * np.diff(edges, prepend=edges[:1])[:, None], axis=0)
    unknown = (counts[1:-1] == 0) | (run[2:] != run[:-2])
    run = np.cumsum(np.append(0, unknown))
    path = Path(edges, integral, run, np.zeros_like(integral), rounding.straightness)
    # The mean of noise is arbitrary, so a spike shows in the change from the last slice.
    steps = np.diff(means[:-1], axis=0) * (np.diff(edges) * (counts[:-2] > 0))[:, None]
    return path, steps, firsts[:-1]


@has_kernel("cells")
def sums_at_lag(path: Path, a: int, edges: Floats, rule: TripleRule) -> Floats:
    """Return the fields of TripleSums, for the triples whose centres lie between the edges."""
    t, x, longest_weight = path.times, path.x, max(a / 2, 1)
    tolerance, centres_per_lag, tie, _ = rule
    first, last = np.searchsorted(t, [edges[0] - 2 * longest_weight, edges[-1]])
    bins = np.floor(t[first:last] * (centres_per_lag / a) + tie)
    centre = first + np.flatnonzero(np.diff(bins, prepend=-np.inf))
    w = np.minimum(np.diff(t[centre], prepend=-np.inf), longest_weight)

    before, after = _nearest(t, t[centre] - a, tie), _nearest(t, t[centre] + a, tie)
    p, q = t[centre] - t[before], t[after] - t[centre]
    fits = (np.minimum(p, q) > a / tolerance + tie) & (np.maximum(p, q) < a * tolerance - tie)
    kept = np.flatnonzero(fits & (path.run[before] == path.run[after]))
    before, centre, after = before[kept], centre[kept], after[kept]
    p, q, w = p[kept, None], q[kept, None], w[kept, None]

    old, new = x[centre] - x[before], x[after] - x[centre]
    chi = 2 * (p * new - q * old) / (p + q)
    rounding = np.maximum(path.rounding[centre], path.straightness * abs(new + old))
    squares = chi * (chi * (abs(chi) > rounding))
    fourths = (w * (squares / unit) ** 2 for unit in rule.units)
    terms = w * squares, w, w * w, w * (2 * p * q / (p + q) / a - 1), *fourths
    cuts = np.searchsorted(t[centre], edges)
    return np.array(np.broadcast_arrays(*(_sum_between(y, cuts) for y in terms)))


def _nearest(times: Floats, targets: Floats, tie: float) -> Ints:
    return (np.interp(targets, times, np.arange(len(times))) + (0.5 - tie)).astype(np.intp)


def _sum_between(y: Floats, cuts: Ints) -> Floats:
    out, filled = np.zeros((len(cuts) - 1, y.shape[1])), np.diff(cuts) > 0
    out[filled] = np.add.reduceat(y[: cuts[-1]], cuts[:-1][filled])
    return out


@dataclass(frozen=True)
class UnevenGrid:
    """The WindowGrid of uneven samples: cells of true time. The window's size counts steps."""

    local: LocalEstimator
    max_lags: int = MAX_LAGS

    def estimate(self, chi: Differences, fit: WindowFit) -> LocalEstimate:
        block = chi.block
        out = np.empty((2 + self.local.fields_per_cell, len(block.starts), len(block.wanted)))
        for columns in block.columns_by_start():
            out[:, columns] = self._at_rows(chi, fit, columns)
        pairs, flats, H, *rest = (field.T for field in out)
        errors = LocalErrors(rest[0], rest[1], flats) if rest else None
        return LocalEstimate(H, np.fmax(pairs.round(), 0), np.isnan(H), errors, *rest[2:])

    def _at_rows(self, chi: Differences, fit: WindowFit, columns: Ints) -> Floats:
        """Each row takes the last cell that has ended, the next to begin, or the two nearest."""
        times, two_sided = times_of(chi, columns[0]) / self._cell, self.local.side == "both"
        # Rows beyond the data have no time, and take that of the last row.
        place = np.fmax.accumulate(chi.block.at_wanted(times)) + _SERVED_FROM[self.local.side]
        own = np.floor(place)
        firsts = np.flatnonzero(np.diff(own, prepend=-np.inf))
        cells: Floats = np.union1d(own[firsts], own[firsts] + two_sided)
        values = self._at_cells(chi, fit, columns, times, cells)
        index, rows = np.searchsorted(cells, own[firsts]), np.diff(firsts, append=len(own))
        out = np.repeat(values[..., index], rows, axis=-1)
        if two_sided:
            out += (place - own) * np.repeat(np.diff(values)[..., index], rows, axis=-1)
        return out

    def _at_cells(
        self, chi: Differences, fit: WindowFit, columns: Ints, times: Floats, cells: Floats
    ) -> Floats:
        """Return the results as (field, column, cell). `times` count cells."""
        local, block, window = self.local, chi.block, self._smoother
        top, times = int(np.isfinite(times).argmax()), times[np.isfinite(times)]
        out = np.full((2 + local.fields_per_cell, len(columns), len(cells)), np.nan)
        # A few lone rows would cost a whole window of cells, and have no result.
        first, last = np.searchsorted(times, [cells + window.first, cells + window.last + 1])
        cells = cells[filled := last - first >= _MIN_ROWS]
        if not cells.size:
            return out
        # Cells that lie in no window are skipped, so a long pause costs nothing.
        edges = np.unique(cells[:, None] + np.arange(window.first, window.last + 2))
        in_cells = sum_triples(chi, columns, edges * self._cell, self.lags, local.side)
        sums = TripleSums.unstack(in_cells).smoothed(window, np.searchsorted(edges, cells))
        rows = top + np.searchsorted(times, cells + (local.side == "past"))
        windows = WindowVariograms(
            variogram=sums.variogram(1, local.robust),
            positions=block.starts[columns] + rows[:, None],
            parameters=None if block.parameters is None else block.parameters[columns],
        )
        fields = sums.pairs, sums.flat, *fit(windows)
        out[..., filled] = [field.reshape(len(cells), -1).T for field in fields]
        return out

    @property
    def _width(self) -> float:
        """Of the window, in first lags."""
        assert self.local.increments.outline is not None
        return self.local.size / self.local.increments.outline.unit

    @property
    def _cell(self) -> float:
        return self._width / cells_per_window(self.local)

    @cached_property
    def _smoother(self) -> Window:
        """The kernel over the cells."""
        local, cells = self.local, cells_per_window(self.local)
        if local.side == "both":
            return Window.of(cells - 1, "both", local.kernel, local.degree)
        # On one side, a row lies on average a whole cell from the middle of the cell that it uses.
        first, last, centre = (2 - cells, 0, 1) if local.side == "past" else (0, cells - 2, -1)
        return Window(first, last, cells, local.kernel, local.degree, centre=centre)

    @cached_property
    def lags(self) -> list[int]:
        lags = window_lags(int(self._width), self.local.side, self.local.increments)
        return lags[: self.max_lags]

    @property
    def halo(self) -> tuple[int, int]:
        before, after = (
            self._cell * (2 + abs(j)) for j in (self._smoother.first, self._smoother.last)
        )
        return _rows_read(self.local.increments, self.lags, self.local.side, before, after)

    @property
    def period(self) -> int:
        return 1
