"""Rules about values that were not measured, or are not the quantity that they are taken for."""

import math
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.cleaning.fill_codes import FillCodes
from xhurst.cleaning.spikes import DEFAULT_THRESHOLD
from xhurst.diagnostics.sample import AnalysedVariable, Sample
from xhurst.diagnostics.timing import are_intervals
from xhurst.labels.time.axis import inserted_samples

_TURNS = {"360": 360.0, "2 * np.pi": 2 * np.pi, "180": 180.0, "np.pi": np.pi}
_MIN_REPEATS = 8  # of a code
_MIN_VALUES = 8  # that were measured, among the rows that were filled between them
_MIN_RUN = 4  # rows on a line
_MIN_TICKS = 10  # in the usual bend, for a bend of one tick to count as none
_MIN_FILLED = 0.01  # share of the rows
_NEARBY = 32  # rows on each side of a stretch, which show how usual it is to stand still there
_MIN_OPENINGS = 20
_MEDIAN_SQUARE = 0.455  # of a standard normal


def outside_valid_range(variable: AnalysedVariable) -> str | None:
    if variable.valid_range is None or not variable.in_memory:
        return None
    (low, high), values = variable.valid_range, np.moveaxis(variable.values, variable.axis, -1)
    outside = (values < low) | (values > high)
    # Anomalies keep the attribute too, and as a rule most of them are outside it.
    if not 0 < np.count_nonzero(outside) < 0.3 * np.count_nonzero(np.isfinite(values)):
        return None
    which, row = divmod(first := int(outside.argmax()), values.shape[-1])
    if variable.time.order is not None:
        row = int(np.argmax(np.arange(values.shape[-1])[variable.time.order] == row))
    inserted = inserted_samples(variable.time)
    where = variable.place(which, inserted.position(row) if inserted else row)
    return (
        f"{values.flat[first]:g} {where} is outside the valid range, {low:g} to {high:g}, but "
        "still counts: mask such values with where, since despike finds only those that stand out."
    )


def missing_value_code(sample: Sample) -> str | None:
    """Where a code is common it is no outlier, and the good values would look like the bad ones."""
    ends = np.array(sample.extremes)[..., None]
    repeats = (sample.glimpses[:, None] == ends).sum(axis=(0, 3))
    dry = (ends[..., 0] == 0) & (repeats > sample.glimpses[:, 0].size / 4)
    kind = sample.increments.kind
    for i in np.flatnonzero(((repeats >= _MIN_REPEATS) & ~dry).any(axis=0)).tolist():
        values = sample.values[i]
        valid = np.isfinite(np.log(values) if kind == "price" else values)
        coded = valid & np.isnan(without_codes(values, kind))
        if np.count_nonzero(coded) >= _MIN_REPEATS:
            code = values[first := int(coded.argmax())]
            or_despike = f', or use despike(kind="{kind}")' * (not sample.variable.live)
            return (
                f"{code:g} {sample.place(i, first)}, and in {np.sum(values == code) - 1:,} more "
                f"rows, looks like a code that fills in for missing values: mask it with "
                f"x.where(x != {code!s}){or_despike}."
            )
    return None


def without_codes(values: Floats, kind: str) -> Floats:
    """Return one series with NaN for its invalid values, and for the codes that `despike` finds."""
    codes, series = FillCodes(kind, DEFAULT_THRESHOLD), values[None]
    masked: Floats = codes.apply(series, None, codes.finish(codes.summarise(series, None)))[0]
    return masked


def wrapped_angles(sample: Sample) -> str | None:
    """Look for values that fill one turn of a circle, and jump from its one end to the other."""
    for period, turn in _TURNS.items():
        low, high = (end / turn for end in sample.extremes)
        from_zero, centred = (low > -0.001) & (high < 1.001), (low > -0.501) & (high < 0.501)
        for x in sample.x[(from_zero | centred) & (high - low > 0.9)]:
            steps = abs(np.diff(x[np.isfinite(x)])) / turn
            wraps, halves = steps > 0.75, np.count_nonzero(abs(steps - 0.5) < 0.125)
            # On a line, larger steps are rarer. On a circle, a wrap is a step of the usual size.
            if wraps.sum() <= halves + 3 * np.sqrt(halves):
                continue
            if np.median(1 - steps[wraps]) < 5 * np.sqrt(np.mean(steps[~wraps] ** 2)):
                return (
                    "the values look like angles that wrap around, and each wrap counts as a jump: "
                    f"pass their valid samples through np.unwrap(..., period={period})."
                )
    return None


def resets(sample: Sample) -> str | None:
    """A running total rises more often than it falls, and a fall takes it most of the way to 0."""
    low, high = sample.extremes
    for i in np.flatnonzero((low > -1e-3 * high) & (low < 0.25 * high)).tolist():
        if not _rises_and_resets(sample.glimpses[:, i], high[i], sure=False):
            continue
        if _rises_and_resets(x := sample.values[i], high[i], sure=True):
            first = 1 + int(np.argmax(x[1:] < x[:-1] / 2))
            return (
                f"the values accumulate and are reset, first {sample.place(i, first)}: pass the "
                'amount in each step with kind="noise", which is the difference, or just after a '
                "reset the value itself."
            )
    return None


def _rises_and_resets(x: Floats, highest: float, sure: bool) -> bool:
    """Time is the first axis. Packing leaves tiny steps in a total that stands still."""
    steps = np.diff(x, axis=0)
    falling = steps < -1e-4 * highest
    rises, falls = np.count_nonzero(steps > 1e-4 * highest), np.count_nonzero(falling)
    if np.count_nonzero(falling & (x[1:] < x[:-1] / 2)) < 0.7 * falls:
        return False
    return not sure or bool(falls >= 3 and rises > 1.2 * falls + 3 * math.sqrt(falls))


class _Rows(NamedTuple):
    """The valid rows of one series of a sample."""

    series: int
    at: Ints
    x: Floats
    copies: Bools  # of the row before
    straight: Bools  # in line with the two rows before


def filled(sample: Sample) -> str | None:
    """Look for rows that only continue those before them: as a copy, on a line, or on a curve."""
    assumptions, eps, glimpses = sample.variable.assumptions, sample.increments.eps, sample.glimpses
    suspects = np.logical_or(*_continuing(glimpses[:3], eps)).any(axis=(0, 2))
    bends = np.diff(glimpses, 2, axis=0)
    # A line that was rounded afterwards still bends, but by no more than one tick.
    rounding = 16 * eps * abs(glimpses).max(axis=0)
    ticks = np.fmin.reduce(np.where(abs(bends) > rounding, abs(bends), np.nan), axis=(0, 2))
    calm = (abs(bends).max(axis=0) < 1.5 * ticks[:, None]).any(axis=1)
    for i in np.flatnonzero(suspects | calm).tolist():
        at = np.flatnonzero(np.isfinite(sample.values[i]))
        x = sample.values[i, at].astype(np.float64, copy=False)
        rows = _Rows(i, at, x, *_continuing(x, eps))
        if (
            text := _upsampled(sample, rows)
            or _closed_times(sample, rows)
            or _outages(sample, rows)
            or (calm[i] and _rounded_lines(sample, rows, ticks[i]))
        ):
            return text
    curved = (np.diff(bends, axis=0) ** 2).sum(axis=0) < 0.02 * (bends**2).sum(axis=0)
    if assumptions.logs or assumptions.whole_segments or curved.any():
        return _smooth_curves(sample)
    return None


def _continuing(x: Floats, eps: float) -> tuple[Bools, Bools]:
    """Tell which rows are copies, and which are straight up to rounding."""
    steps, (copies, straight) = x[1:] - x[:-1], np.zeros((2, *x.shape), bool)
    rounding = 4 * (eps * abs(x[1:-1]) + max(eps, 1e-9) * abs(steps[1:]))
    copies[1:], straight[2:] = steps == 0, abs(steps[1:] - steps[:-1]) <= rounding
    return copies, straight


def _upsampled(sample: Sample, rows: _Rows) -> str | None:
    """New values come at regular distances, as do months among days."""
    for name, made in ("repeats", rows.copies), ("lines", rows.straight):
        if not _MIN_VALUES <= np.count_nonzero(~made) < 0.55 * len(made):
            continue
        least, usual = np.quantile(np.diff(np.flatnonzero(~made)), [0.15, 0.5])
        if usual >= 2 and least >= 0.8 * usual:
            which = sample.variable.series_name(sample.which[rows.series])
            return (
                f"only one row in about {usual:.0f}{which} holds a new value, and the rest are "
                f"filled with {name}, which biases H: keep only those rows, by resampling to the "
                "step at which the data were measured."
            )
    return None


def _closed_times(sample: Sample, rows: _Rows) -> str | None:
    """On some weekdays or at some hours, nearly every row is filled."""
    made = rows.copies | rows.straight
    if made.mean() <= 0.1 or not (stamps := sample.stamps) or not stamps.seconds:
        return None

    def shares(slot: Ints, least: int) -> Floats:
        counts = np.bincount(slot[rows.at])
        return (np.bincount(slot[rows.at], made) / counts)[counts >= least]

    hours = (stamps.ticks * (stamps.seconds / 3600)).astype(np.int64)
    by_day, by_hour = shares(stamps.days() % 7, 8), shares(hours % 24, 30)
    weekends = by_day.size > 2 and by_day.max() > 0.9 and np.median(by_day) < 0.4
    nights = (by_hour > 0.98).sum() > 2 and (by_hour < 0.6).sum() > 2
    if not (weekends or nights):
        return None
    return (
        "nights, weekends or other closed times are filled with copies or lines, which biases H: "
        'drop those rows, or make them NaN and pass gaps="close".'
    )


def _outages(sample: Sample, rows: _Rows) -> str | None:
    x, (first, last) = rows.x, _unlikely_runs(rows.straight)
    measured = np.ones(len(x), bool)
    for start, end in zip(first, last, strict=True):
        measured[start : end + 1] = False
    if not first.size or measured.sum() < _NEARBY:
        return None
    natural = _rest_by_nature(rows, measured, first, last)
    first, last = first[~natural], last[~natural]
    lengths = last - first + 1
    # In noise, a run away from the mean adds its sum to the long lags, however few rows it has.
    sums = lengths * ((x[first] + x[last]) / 2 - x[measured].mean()) / x[measured].std()
    loud = sample.increments.kind == "noise" and sums @ sums > len(x)
    if lengths.sum() < _MIN_FILLED * len(x) and not loud:
        return None

    member, bend = sample.variable.member, abs(np.diff(x, 2))[rows.straight[2:]].max()
    tiny = max(16 * sample.increments.eps * abs(x).max(), 2 * bend)
    shift = "x.shift(" if member.part else f"x.shift({member.dim}="
    if not rows.copies[last].all():
        made_of, kept = "lines", f"abs(x - 2 * {shift}1) + {shift}2)) > {tiny:.0e}"
    else:
        made_of, kept = ("copies", f"x != {shift}1)") if x[last].any() else ("zeros", "x != 0")
    # In rounded data, such a test would take many good rows too.
    how = (
        f", as with x.where({kept})"
        if (rows.copies | rows.straight)[measured].mean() < 0.02
        else ""
    )
    longest = lengths.argmax()
    where = sample.place(rows.series, rows.at[first[longest]], rows.at[last[longest]])
    return (
        f"at least {lengths.sum():,} rows look filled with {made_of}, as {where}, which biases H: "
        f"make such stretches NaN{how}."
    )


def _rounded_lines(sample: Sample, rows: _Rows, tick: float) -> str | None:
    bends = abs(np.diff(rows.x, 2))
    if np.median(bends) < _MIN_TICKS * tick:
        return None
    return _outages(sample, rows._replace(straight=np.append([False] * 2, bends < 1.5 * tick)))


def _rest_by_nature(rows: _Rows, measured: Bools, first: Ints, last: Ints) -> Bools:
    """Tell which of some runs are dry spells or the like, or lie between two ticks of a price."""
    x, steps = rows.x, np.diff(rows.x, prepend=rows.x[0], append=rows.x[-1])
    # Rain, and its running total, rest at their limit for long, but also often and briefly.
    at_limit = (x == x.min()) | (x == x.max()) | (rows.copies & (steps.min() >= 0))
    usual = np.count_nonzero(at_limit[measured]) > 2 + 0.02 * measured.sum()
    tick, around = abs(steps[steps != 0]).min(), np.maximum(abs(steps[first]), abs(steps[last + 1]))
    return (at_limit[last] & usual) | (rows.copies[last] & (around < 1.5 * tick))


def _unlikely_runs(straight: Bools) -> tuple[Ints, Ints]:
    """Return the first and last rows of the straight runs that rounding does not explain."""
    n, others = len(straight), np.flatnonzero(~straight)
    lengths = np.diff(others, append=n) - 1  # of the run after each of the other rows, if any
    long = lengths >= _MIN_RUN
    if long.any():
        long &= lengths >= 8 * np.quantile(lengths, 0.95)
    anywhere = (np.count_nonzero(lengths == 1) + 1) / n
    start, lengths = others[long] + 1, lengths[long]
    # If a share p of the rows nearby is straight by chance, a run of m has the chance n p^m. That
    # is doubled in length, since calm spells cluster.
    counts = np.append(0, np.cumsum(straight))
    low, high = np.maximum(start - _NEARBY, 0), np.minimum(start + lengths + _NEARBY, n)
    p = np.fmax((counts[high] - counts[low] - lengths) / (high - low - lengths), anywhere)
    unlikely = lengths * -np.log(p) > 2 * math.log(1000 * n)
    return start[unlikely] - 1, (start + lengths - 1)[unlikely]


def _smooth_curves(sample: Sample) -> str | None:
    """Splines leave them, and so do filled outages and dry spells once their cycle is taken out."""
    assumptions, k = sample.variable.assumptions, sample.increments.scale
    steps = sample.steps(sample.x)
    in_full = assumptions.logs or assumptions.whole_segments
    run = (3 if assumptions.logs else 16 if in_full else 32) * k
    change = np.diff(steps, axis=1)
    smooth = abs(np.diff(change, axis=1)) < 0.3 * abs(change[:, 1:])
    # A straight line's rounding errors often repeat, and must not count.
    smooth &= abs(change[:, 1:]) > 1e-6 * abs(steps[:, 2:])
    counts = np.cumsum(smooth, axis=1)
    # A smooth curve fails the test for a few rows at each of its turns.
    within = np.greater_equal(counts[:, run:] - counts[:, :-run], 0.7 * run)
    shares: Floats = within.sum(axis=1) / np.isfinite(change).sum(axis=1)
    least = 0.08 if assumptions.logs else _MIN_FILLED
    for i in np.flatnonzero((shares > least) & (sample.scores.H < 1)).tolist():
        centred = steps[i] - np.nanmean(steps[i])
        # Dry spells lie below all the rain. They are too quiet to move a pooled H.
        dry = np.nanmean(centred**3) > 2 * np.nanmean(centred**2) ** 1.5
        if not dry or (in_full and shares[i] > 0.08):
            row = int(within[i].argmax()) + run // 2 + 2
            if sample.variable.close:
                row = np.flatnonzero(np.isfinite(sample.values[i]))[row]
            if dry:
                return (
                    f"dry spells are smooth curves in anomalies, as {sample.place(i, row)}, and "
                    "this method counts them in full: sum rain by month first, or use overall with "
                    "its default method."
                )
            return (
                f"{shares[i]:.0%} of the rows look filled with smooth curves, as "
                f"{sample.place(i, row)}, which biases H: make such stretches NaN, before any "
                "interpolation or anomalies."
            )
    return None


def seldom_moves(sample: Sample) -> str | None:
    scores = sample.scores
    if not (found := np.flatnonzero(scores.rounded | scores.few_moves)).size:
        return None
    i = found[0]
    rows = np.flatnonzero(np.isfinite(sample.values[i]))
    steps = abs(np.diff(sample.values[i, rows]))
    if not (moves := np.flatnonzero(steps)).size:
        return None
    if scores.few_moves[i]:
        return (
            "the series is constant but for a few jumps, such as that "
            f"{sample.place(i, rows[moves[0] + 1])}, so it has no H: leave it out, or use data "
            "that are rounded less."
        )
    if np.median(steps[moves]) > 1.5 * steps[moves].min():  # then it does not move by ticks
        return None
    rest = len(rows) / len(moves)
    # Over several rests, the path has moved by more than the rounding.
    scale = 1 << math.ceil(math.log2(4 * rest))
    by_windows = sample.variable.assumptions.fluctuation
    longer = f"start scales at {4 * scale}, or " if by_windows else f"pass scale={scale}, or "
    return (
        f"the path{sample.variable.series_name(sample.which[i])} moves only once in about "
        f"{rest:.0f} samples, as when it is rounded to far more than its step, which no method "
        f"allows for: {longer * (64 * scale <= len(rows))}use data that are rounded less."
    )


def large_opening_steps(sample: Sample) -> str | None:
    """Steps across nights count where the nights are NaN rows of noise, or are closed up."""
    variable, opening = sample.variable, np.zeros(sample.values.shape, bool)
    if variable.close or variable.increments.kind == "noise":
        opening[:, 1:] = ~np.isfinite(sample.values[:, :-1])
    if variable.gaps in ("ignore", "close") and sample.stamps:
        pauses = np.diff(sample.stamps.ticks)
        opening[:, 1:] |= pauses > 1.5 * np.median(pauses)
    if not opening.any() or are_intervals(sample):
        return None
    steps = sample.steps(sample.values)
    valid = np.isfinite(steps)
    for i in np.flatnonzero((opening & valid).sum(axis=1) >= _MIN_OPENINGS).tolist():
        own, first = steps[i, valid[i]], opening[i, valid[i]]
        squares = (own - np.median(own)) ** 2
        # Their median is used, which no outlier among them moves.
        typical, others = np.median(squares[first]) / _MEDIAN_SQUARE, squares[~first].sum()
        if typical * (~first).sum() > 5 * others and typical * first.sum() > 0.15 * others:
            return (
                "the steps across nights or holes are far larger than the others, and distort H: "
                'drop the NaN rows and keep gaps="auto", which leaves those steps out. If sessions '
                'are too short for that, make them NaN, and pass the steps with kind="noise", '
                'gaps="close".'
            )
    return None
