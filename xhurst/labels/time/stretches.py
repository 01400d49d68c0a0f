"""Find a stretch of a record that was sampled at another rate."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from xhurst.labels.time.stamps import DAY

_MIN_RUN_LENGTH = 8  # consecutive unusual steps that can count as another rate
_MAX_WEEKEND = 4.5 * DAY  # a weekend with a holiday on either side


def find_rate_change(
    steps: NDArray[Any], typical: float, seconds: float | None, trading: bool
) -> slice | None:
    """Return the longest run of unusual steps, if it is too long to be randomly missing rows."""
    max_step = _MAX_WEEKEND / seconds if trading and seconds else 1.25 * typical
    unusual = np.flatnonzero((steps > max_step) | (steps < 0.75 * typical))
    if len(unusual) < _MIN_RUN_LENGTH:
        return None
    edges = np.concatenate([[0], np.flatnonzero(np.diff(unusual) > 1) + 1, [len(unusual)]])
    run = int(np.diff(edges).argmax())
    first, length = int(unusual[edges[run]]), int(edges[run + 1] - edges[run])
    # If a share p of n steps is unusual, about n p^k runs of length k occur by chance. Require that
    # number to be under 1/1000.
    share = min((len(unusual) - length + 1) / (len(steps) - length + 2), 0.5)
    if length < max(_MIN_RUN_LENGTH, math.log(1000 * len(steps)) / -math.log(share)):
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
    dim: Any, ends: Any, steps: NDArray[Any], typical: float, seconds: float | None, left_out: bool
) -> str:
    observed, expected = (
        describe_step(step, seconds) for step in (float(np.median(steps)), typical)
    )
    effect = "is left out" if left_out else "mixes in another scale"
    return (
        f"From {ends[0]} to {ends[1]}, {dim!r} steps by {observed} in place of {expected}, so that "
        f"stretch {effect}: analyse it apart, or thin all the data to the longer step."
    )
