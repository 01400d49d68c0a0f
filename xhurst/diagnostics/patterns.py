"""Patterns in series of shape (series, time): cycles, filled hours, loud openings and the like."""

import numpy as np

from xhurst._types import Bools, Floats, Ints

_MIN_BINS = 6
_NEIGHBOURS = 8
_MIN_OPENINGS = 20
_MEDIAN_SQUARE = 0.455  # of a standard normal


def cycle_pvalues(steps: Floats, phase: Floats, H: Floats) -> Floats:
    """Test for a cycle, given each row's time in periods; 1 where it is too weak to bend long lags.

    The periodogram at that period is compared with its neighbours, levelled by the slope of fGn.
    """
    valid, cycles = np.isfinite(steps), float(phase[-1])
    steps = np.where(valid, steps, 0)
    steps = (steps - (steps.sum(axis=1) / valid.sum(axis=1))[:, None]) * valid
    # The steps are first summed into a few bins per period, so that the transform is short.
    bins = max(_MIN_BINS, 4 * _NEIGHBOURS / cycles)  # or a neighbour would alias the cycle itself
    starts = np.unique(np.searchsorted(phase, np.arange(0, cycles, 1 / bins)))
    sums = np.add.reduceat(steps, starts, axis=1)
    below = min(_NEIGHBOURS // 2, max(int(cycles) - 3, 0))
    frequencies = cycles + np.r_[0, -1 - below : -1, 2 : 2 + _NEIGHBOURS - below]
    waves = np.exp(np.outer(phase[starts] * (2j * np.pi / cycles), frequencies))
    power = abs(sums @ waves) ** 2 * frequencies ** (2 * np.clip(H, 0, 1)[:, None] - 1)
    excess = power[:, 0] / power[:, 1:].mean(axis=1)
    return np.where(excess > cycles / 4, (1 + excess / _NEIGHBOURS) ** -_NEIGHBOURS, 1.0)


def repeats_at_fixed_times(x: Floats, days: Ints, hours: Ints) -> Bools:
    """Tell where, on some weekdays or at some hours, nearly every sample repeats the last."""
    repeats, pairs = x[:, 1:] == x[:, :-1], np.isfinite(x[:, 1:] - x[:, :-1])

    def shares(row: int, slot: Ints, least: int) -> Floats:
        counts = np.bincount(slot[1:], pairs[row])
        return (np.bincount(slot[1:], repeats[row]) / counts)[counts >= least]

    found = np.zeros(len(x), bool)
    for row in np.flatnonzero(repeats.sum(axis=1) > 0.1 * pairs.sum(axis=1)).tolist():
        by_day, by_hour = shares(row, days % 7, 8), shares(row, hours % 24, 30)
        weekends = by_day.size > 2 and by_day.max() > 0.9 and np.median(by_day) < 0.4
        nights = (by_hour > 0.98).sum() > 2 and (by_hour < 0.6).sum() > 2
        found[row] = weekends or nights
    return found


def loud_openings(steps: Floats, opening: Bools) -> Bools:
    """Tell where the steps at the `opening` rows are much larger, and hold much of the variance."""
    found, valid = np.zeros(len(steps), bool), np.isfinite(steps)
    for row in np.flatnonzero((opening & valid).sum(axis=1) >= _MIN_OPENINGS):
        squares = (steps[row, valid[row]] - np.median(steps[row, valid[row]])) ** 2
        first = opening[row, valid[row]]
        # Their median is used, which no outlier among them moves.
        typical = np.median(squares[first]) / _MEDIAN_SQUARE
        others = squares[~first].sum()
        found[row] = typical * (~first).sum() > 5 * others and typical * first.sum() > 0.15 * others
    return found


def wraps_around(x: Floats, turn: float) -> Bools:
    """Tell where values fill one turn of a circle, and jump from its one end to the other."""
    low, high = np.fmin.reduce(x, axis=1) / turn, np.fmax.reduce(x, axis=1) / turn
    from_zero, centred = (low > -0.001) & (high < 1.001), (low > -0.501) & (high < 0.501)
    found = np.zeros(len(x), bool)
    for row in np.flatnonzero((from_zero | centred) & (high - low > 0.9)):
        steps = abs(np.diff(x[row, np.isfinite(x[row])])) / turn
        wraps, halves = steps > 0.75, abs(steps - 0.5) < 0.125
        # On a line, larger steps are rarer. On a circle, a wrap is a step of the usual size.
        if wraps.sum() > halves.sum() + 3 * np.sqrt(halves.sum()):
            found[row] = np.median(1 - steps[wraps]) < 5 * np.sqrt(np.mean(steps[~wraps] ** 2))
    return found


def smooth_share(steps: Floats, run: int) -> Floats:
    """Return the share of rows that end a `run` of changes, each nearly equal to the last."""
    change = np.diff(steps, axis=1)
    smooth = abs(np.diff(change, axis=1)) < 0.3 * abs(change[:, 1:])
    # A straight line's rounding errors often repeat, and must not count.
    smooth &= abs(change[:, 1:]) > 1e-6 * abs(steps[:, 2:])
    counts = np.cumsum(smooth, axis=1)
    # A smooth curve fails the test for a few rows at each of its turns.
    runs = counts[:, run:] - counts[:, :-run] >= 0.7 * run
    return np.count_nonzero(runs, axis=1) / np.isfinite(change).sum(axis=1)
