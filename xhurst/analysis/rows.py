"""Some of a variable's rows, as a variable of their own. Rows are counted in the order of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xhurst._types import Bools, Ints
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import along, is_lazy
from xhurst.chunks.reduction import Sums
from xhurst.estimators.increments import Outline
from xhurst.labels.time.axis import BridgedAxis, InsertedSamples, TimeAxis, inserted_samples


@dataclass(frozen=True)
class Steps:
    """What lies between each kept row and the next."""

    broken: Bools  # a gap, which no increment may span
    absent: Ints  # or else so many missing samples

    @classmethod
    def between(cls, variable: Variable, rows: Ints) -> "Steps":
        """Count the rows that are left out as missing samples."""
        at = positions(variable, rows)
        gaps_passed = np.searchsorted(variable.time.breaks, at, "right")
        return cls(np.diff(gaps_passed) > 0, np.diff(at) - 1)


def positions(variable: Variable, rows: Ints) -> Ints:
    inserted = inserted_samples(variable.time)
    return inserted.position(rows) if inserted else rows


def at_rows(variable: Variable, rows: Ints, steps: Steps) -> Variable:
    """Keep some rising rows. The result can be summarised, but its time has no labels."""
    increments, dim = variable.increments, variable.time.dim
    breaks, absent = np.flatnonzero(steps.broken) + 1, np.where(steps.broken, 0, steps.absent)
    time = TimeAxis(dim, len(rows), breaks=breaks)
    if uneven := variable.uneven:
        times = uneven.times[rows] - uneven.times[rows[0]]
        time = replace(uneven, size=len(rows), order=None, breaks=breaks, times=times)
        assert increments.outline is not None
        outline = replace(Outline.of(times), unit=increments.outline.unit)
        increments = replace(increments, outline=outline)
    elif absent.any():
        inserted = InsertedSamples.of(np.flatnonzero(absent) + 1, absent[absent > 0])
        size, breaks = len(rows) + int(absent.sum()), inserted.position(breaks)
        time = BridgedAxis(dim, size, breaks=breaks, original=time, inserted=inserted)
    consecutive = rows[-1] - rows[0] == len(rows) - 1  # and so need no copy
    key = slice(rows[0], rows[-1] + 1) if consecutive else rows
    values = variable.in_time_order()[along(variable.axis, key)]
    increments = replace(increments, breaks=time.breaks)
    return replace(variable, values=values, time=time, increments=increments)


def chunked_alike(sums: Sequence[Sums]) -> list[Sums]:
    """Give sums from different rows the first one's chunks of series, to finish them together."""
    first, axis, _ = sums[0]
    if not is_lazy(first):
        return list(sums)
    chunks = {i: sizes for i, sizes in enumerate(first.chunks) if i not in (0, axis)}
    return [each._replace(array=each.array.rechunk(chunks)) for each in sums]
