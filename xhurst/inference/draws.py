"""Normal values of segments under the null, of which neighbours may be correlated."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xhurst._types import Floats


def draw(rng: np.random.Generator, shape: tuple[int, int], dependence: float) -> Floats:
    """Return moving averages with a long-run variance of 1, and a variance of 1 / dependence."""
    shares = _shares(dependence)
    normal = rng.standard_normal((shape[0], shape[1] + len(shares) - 1))
    return sliding_window_view(normal, len(shares), axis=1) @ shares


def draw_in_batches(
    seed: int | None, draws: int, segments: int, dependence: float
) -> Iterator[Floats]:
    """Yield so many rows from `draw` in all, a few at a time to save memory."""
    rng, batch = np.random.default_rng(seed), max(1, (1 << 18) // segments)
    for done in range(0, draws, batch):
        yield draw(rng, (min(batch, draws - done), segments), dependence)


def monte_carlo_pvalue(statistic: float, drawn: Floats) -> float:
    """Count the statistic as one more draw, so that the p-value is never 0."""
    return (1 + int(np.count_nonzero(drawn >= statistic))) / (1 + len(drawn))


def step_variance(dependence: float) -> float:
    """Return half the variance of the difference between two neighbours from `draw`."""
    return float((np.diff(_shares(dependence), prepend=0, append=0) ** 2).sum() / 2)


def _shares(dependence: float) -> Floats:
    """Return shares that add up to 1, and their squares to 1 / dependence: all but one equal."""
    count = math.ceil(dependence)
    last = (1 - math.sqrt((count - 1) * (count / dependence - 1))) / count
    return np.append(np.full(count - 1, (1 - last) / max(count - 1, 1)), last)
