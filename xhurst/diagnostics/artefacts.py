"""Rules about values that were not measured, or are not the quantity that they are taken for."""

import math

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
    for i in np.flatnonzero(((repeats >= _MIN_REPEATS) & ~dry).any(axis=0)):
        values = sample.values[i]
        coded = np.isin(values, find_codes(values, kind))
        if np.count_nonzero(coded) >= _MIN_REPEATS:
            code = values[first := int(coded.argmax())]
            or_despike = f', or use despike(kind="{kind}")' * (not sample.variable.live)
            return (
                f"{code:g} {sample.place(i, first)}, and in {np.sum(values == code) - 1:,} more "
                f"rows, looks like a code that fills in for missing values: mask it with "
                f"x.where(x != {code!s}){or_despike}."
            )
    return None


def find_codes(values: Floats, kind: str) -> Floats:
    """Return the codes that `despike` would find in one series, among NaN."""
    codes = FillCodes(kind, DEFAULT_THRESHOLD)
    return codes.finish(codes.summarise(values[None], None))[0]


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
    for i in np.flatnonzero((low > -1e-3 * high) & (low < 0.25 * high)):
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
    return not sure or (falls >= 3 and rises > 1.2 * falls + 3 * math.sqrt(falls))


def filled(sample: Sample) -> str | None:
    """Look for rows that only continue those before them: as a copy, on a line, or on a curve."""
    assumptions, eps = sample.variable.assumptions, sample.increments.eps
    glimpses = sample.glimpses
    for i in np.flatnonzero(_continues(glimpses[:3], eps)[1:].any(axis=(0, 2))):
        rows = np.flatnonzero(np.isfinite(sample.values[i]))
        x = sample.values[i, rows].astype(np.float64)
        if (
            text := _upsampled(sample, i, x)
            or _closed_times(sample, i)
            or _outages(sample, i, rows)
        ):
            return text
    bends = np.diff(glimpses, 2, axis=0)
    curved = (np.diff(bends, axis=0) ** 2).sum(axis=0) < 0.02 * (bends**2).sum(axis=0)
    if assumptions.logs or assumptions.whole_segments or curved.any():
        return _smooth_curves(sample)
    return None


def _on_a_line(x: Floats, eps: float) -> Bools:
    """Tell which rows are in line with the two before them, up to rounding."""
    steps, out = np.diff(x, axis=0), np.zeros(x.shape, bool)
    rounding = 4 * (eps * abs(x[1:-1]) + max(eps, 1e-9) * abs(steps[1:]))
    out[2:] = abs(steps[1:] - steps[:-1]) <= rounding
    return out


def _copies(x: Floats) -> Bools:
    return np.diff(x, axis=0, prepend=np.nan) == 0


def _continues(x: Floats, eps: float) -> Bools:
    return _copies(x) | _on_a_line(x, eps)


def _upsampled(sample: Sample, series: int, x: Floats) -> str | None:
    """New values come at regular distances, as do months among days."""
    made_by = {"repeats": _copies(x), "lines": _on_a_line(x, sample.increments.eps)}
    for name, made in made_by.items():
        if not _MIN_VALUES <= np.count_nonzero(~made) < 0.55 * len(x):
            continue
        least, usual = np.quantile(np.diff(np.flatnonzero(~made)), [0.15, 0.5])
        if usual >= 2 and least >= 0.8 * usual:
            which = sample.variable.series_name(sample.which[series])
            return (
                f"only one row in about {usual:.0f}{which} holds a new value, and the rest are "
                f"filled with {name}, which biases H: keep only those rows, by resampling to the "
                "step at which the data were measured."
            )
    return None


def _closed_times(sample: Sample, series: int) -> str | None:
    """On some weekdays or at some hours, nearly every row is filled."""
    x = sample.values[series]
    made, valid = _continues(x, sample.increments.eps), np.isfinite(np.diff(x, prepend=np.nan))
    if not (stamps := sample.stamps) or not stamps.seconds or made.sum() <= 0.1 * valid.sum():
        return None

    def shares(slot: Ints, least: int) -> Floats:
        counts = np.bincount(slot, valid)
        return (np.bincount(slot, made) / counts)[counts >= least]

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


def _outages(sample: Sample, series: int, rows: Ints) -> str | None:
    x = sample.values[series, rows].astype(np.float64)
    straight = _on_a_line(x, sample.increments.eps)
    first, last = _unlikely_runs(straight)
    if not first.size:
        return None
    measured = np.ones(len(x), bool)
    for start, end in zip(first, last, strict=True):
        measured[start : end + 1] = False
    if measured.sum() < _NEARBY:
        return None
    # Rain, and its running total, rest at their limit for long, but also often and briefly.
    steps = np.diff(x, prepend=x[0], append=x[-1])
    resting = (x == x.min()) | (x == x.max()) | ((steps[:-1] == 0) & (steps.min() >= 0))
    if np.count_nonzero(resting[measured]) > 2 + 0.02 * measured.sum():
        first, last = first[~resting[last]], last[~resting[last]]
    # A rounded series comes to a long rest by one tick, and leaves it by one.
    tick = abs(steps[steps != 0]).min()
    by_ticks = (np.maximum(abs(steps[first]), abs(steps[last + 1])) < 1.5 * tick) & (
        steps[last] == 0
    )
    first, last = first[~by_ticks], last[~by_ticks]
    lengths = last - first + 1
    # In noise, a run away from the mean adds its sum to the long lags, however few rows it has.
    sums = lengths * ((x[first] + x[last]) / 2 - x[measured].mean()) / x[measured].std()
    loud = sample.increments.kind == "noise" and sums @ sums > len(x)
    if lengths.sum() < _MIN_FILLED * len(x) and not loud:
        return None

    lag = "" if sample.variable.member.part else f"{sample.variable.member.dim}="
    if (steps[last] != 0).any():
        made_of, kept = "lines", f"abs(x - 2 * x.shift({lag}1) + x.shift({lag}2)) > {{tiny:.0e}}"
    elif (x[last] == 0).all():
        made_of, kept = "zeros", "x != 0"
    else:
        made_of, kept = "copies", f"x != x.shift({lag}1)"
    # In rounded data, such a test would take many good rows too.
    exact = _continues(x, sample.increments.eps)[measured].mean() < 0.02
    kept = kept.format(tiny=16 * sample.increments.eps * abs(x).max())
    longest = lengths.argmax()
    return (
        f"at least {lengths.sum():,} rows look filled with {made_of}, as "
        f"{sample.place(series, rows[first[longest]], rows[last[longest]])}, which biases H: make "
        f"such stretches NaN{f', as with x.where({kept})' * bool(exact)}."
    )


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
    assumptions, k, steps = (
        sample.variable.assumptions,
        sample.increments.scale,
        sample.steps(sample.x),
    )
    in_full = assumptions.logs or assumptions.whole_segments
    run = (3 if assumptions.logs else 16 if in_full else 32) * k
    change = np.diff(steps, axis=1)
    smooth = abs(np.diff(change, axis=1)) < 0.3 * abs(change[:, 1:])
    # A straight line's rounding errors often repeat, and must not count.
    smooth &= abs(change[:, 1:]) > 1e-6 * abs(steps[:, 2:])
    counts = np.cumsum(smooth, axis=1)
    # A smooth curve fails the test for a few rows at each of its turns.
    within = counts[:, run:] - counts[:, :-run] >= 0.7 * run
    shares = np.count_nonzero(within, axis=1) / np.isfinite(change).sum(axis=1)
    least = 0.08 if assumptions.logs else _MIN_FILLED
    for i in np.flatnonzero((shares > least) & (sample.scores.H < 1)):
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
    for i in np.flatnonzero((opening & valid).sum(axis=1) >= _MIN_OPENINGS):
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
