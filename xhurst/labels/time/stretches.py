"""Find a stretch of a record that was sampled at another rate."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.labels.time.stamps import DAY

_FEWEST = 8
_WEEKEND = 4.5 * DAY  # with a holiday on either side


def other_rate(
    steps: NDArray[Any], usual: float, seconds: float | None, trading: bool
) -> slice | None:
    """Return the longest run of unusual steps, if it is too long for rows lost by chance."""
    longest = _WEEKEND / seconds if trading and seconds else 1.25 * usual
    odd = np.flatnonzero((steps > longest) | (steps < 0.75 * usual))
    if len(odd) < _FEWEST:
        return None
    edges = np.concatenate([[0], np.flatnonzero(np.diff(odd) > 1) + 1, [len(odd)]])
    run = int(np.diff(edges).argmax())
    first, length = int(odd[edges[run]]), int(edges[run + 1] - edges[run])
    # Among n steps of which a share p is odd, a run of k turns up about n p^k times.
    share = min((len(odd) - length + 1) / (len(steps) - length + 2), 0.5)
    if length < max(_FEWEST, math.log(1000 * len(steps)) / -math.log(share)):
        return None
    return slice(first, first + length)


def describe_step(ticks: float, seconds: float | None) -> str:
    if not seconds:
        return f"{ticks:g}"
    units = {"d": DAY, "h": 3600, "min": 60}
    length = ticks * seconds
    name, size = next((unit for unit in units.items() if length >= unit[1]), ("s", 1))
    return f"{length / size:.4g} {name}"


def rate_note(
    dim: Any, ends: Any, steps: NDArray[Any], usual: float, seconds: float | None, lost: bool
) -> str:
    own, other = (describe_step(step, seconds) for step in (float(np.median(steps)), usual))
    effect = "is left out" if lost else "mixes in another scale"
    return (
        f"From {ends[0]} to {ends[1]}, {dim!r} steps by {own} in place of {other}, so that "
        f"stretch {effect}: analyse it apart, or thin all the data to the longer step."
    )
