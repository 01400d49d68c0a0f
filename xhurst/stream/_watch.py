"""The checks on a stream's data, which come in turn as it gathers enough to judge by."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xhurst._warnings import warn
from xhurst.analysis.common.advice import gather
from xhurst.analysis.common.answers import Answer
from xhurst.analysis.common.series import Series
from xhurst.engine.arrays import Ints
from xhurst.labels.containers import Member
from xhurst.labels.time.axis import TimeAxis, read_axis
from xhurst.labels.time.bridge import bridge
from xhurst.stream._state import State, Track

_ENOUGH = 100  # samples to judge by, for each unit of the scale


@dataclass(frozen=True)
class Watch:
    """Each kind of finding is given once. A restart forgets which, and warns again."""

    looks: int = 0
    unseen: int = 0  # rows since the last look
    said: frozenset[str] = frozenset()

    def after(self, state: State, prepared: list[Series], answers: list[Answer]) -> "Watch":
        """Look at a long block itself, and after short ones at the history, once it is all new."""
        least, size = _ENOUGH * state.settings["scale"], prepared[0].n
        kept = min(track.kept for track in state.tracks)
        if size >= least:
            prepared = [_dated(series, state) for series in prepared]
            # Results are missing as a rule until the window has filled.
            filled = (
                state.seen - size >= state.settings["window"] or size > state.settings["window"]
            )
            answers = answers if filled else [replace(answer, fields={}) for answer in answers]
        elif kept >= least and self.unseen + size >= 0.9 * kept:
            each = zip(prepared, state.tracks, strict=True)
            prepared = [_recent(series, track, state.breaks) for series, track in each]
            answers = [replace(answer, fields={}) for answer in answers]
        else:
            return replace(self, unseen=self.unseen + size)
        # The chances of a false warning at all the looks add up to little more than the first's.
        findings = gather(prepared, answers, looks=(self.looks + 1) ** 2)
        for finding in findings:
            if finding.key not in self.said:
                warn(finding)
        return Watch(self.looks + 1, 0, self.said | {finding.key for finding in findings})


def _dated(series: Series, state: State) -> Series:
    """Return a block's series as a batch call would read them."""
    gaps = state.settings["gaps"]
    try:
        plain = gaps in ("ignore", "close") or state.pace is None
        time = read_axis(series.member.data, series.member.dim, "ignore" if plain else "auto")
    except ValueError:
        time = series.time
    time = bridge(time) if gaps == "bridge" else time
    return replace(series, time=time, increments=replace(series.increments, breaks=time.breaks))


def _recent(series: Series, track: Track, breaks: Ints) -> Series:
    """Return the history as series, whose labels count the samples."""
    history, dim, sizes = (
        track.joined(lambda cohort: cohort.history.rows, track.kept),
        series.member.dim,
        track.description["sizes"],
    )
    values = history.reshape(len(history), *sizes.values())
    first = max(cohort.seen for cohort in track.cohorts) - len(history)
    like = series.member.data
    labels = {str(d): like[d].values for d in like.dims if d != dim and d in like.coords}
    data = xr.DataArray(values, labels, (dim, *sizes), like.name)
    count = xr.Variable(dim, [f"sample {i:,}" for i in range(first + 1, first + len(history) + 1)])
    own = np.asarray(breaks[breaks >= first] - first, np.int64)
    return replace(
        series,
        member=Member(data, dim),
        values=values,
        axis=0,
        time=TimeAxis(dim, len(history), count, breaks=own),
        increments=replace(series.increments, breaks=own),
    )
