"""What the calendar does to series of shape (series, time): cycles, and days filled in."""

import numpy as np

from xhurst.engine.arrays import Bools, Floats, Ints

_PHASES = 6
_NEIGHBOURS = 8


def cycle_pvalues(steps: Floats, phase: Floats, H: Floats) -> Floats:
    """Test for a cycle, given each row's time in periods; 1 where it is too weak to bend long lags.

    The periodogram at that period is compared with its neighbours, levelled by the slope of fGn.
    """
    valid, cycles = np.isfinite(steps), float(phase[-1])
    steps = np.where(valid, steps, 0)
    steps = (steps - (steps.sum(axis=1) / valid.sum(axis=1))[:, None]) * valid
    # Summed into a few bins a period first, so that the transform is short.
    starts = np.unique(np.searchsorted(phase, np.arange(0, cycles, 1 / _PHASES)))
    sums = np.add.reduceat(steps, starts, axis=1)
    below = min(_NEIGHBOURS // 2, max(int(cycles) - 3, 0))
    frequencies = cycles + np.r_[0, -1 - below : -1, 2 : 2 + _NEIGHBOURS - below]
    waves = np.exp(np.outer(phase[starts] * (2j * np.pi / cycles), frequencies))
    power = abs(sums @ waves) ** 2 * frequencies ** (2 * np.clip(H, 0, 1)[:, None] - 1)
    excess = power[:, 0] / power[:, 1:].mean(axis=1)
    return np.where(excess > cycles / 4, (1 + excess / _NEIGHBOURS) ** -_NEIGHBOURS, 1.0)


def filled_days(x: Floats, days: Ints) -> Bools:
    """Tell where, on some day of the week, nearly every sample repeats the last."""
    weekday = days[1:] % 7
    repeats, pairs = x[:, 1:] == x[:, :-1], np.isfinite(x[:, 1:] - x[:, :-1])
    rows = np.flatnonzero(repeats.sum(axis=1) > 0.1 * pairs.sum(axis=1))
    filled = np.zeros(len(x), bool)
    for row in rows:
        counts = np.bincount(weekday, pairs[row], 7)
        share = (np.bincount(weekday, repeats[row], 7) / counts)[counts >= 8]
        filled[row] = share.size > 2 and share.max() > 0.9 and np.median(share) < 0.4
    return filled
