"""The checks on a stream's data, which are made whenever it has gathered enough new samples."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xhurst._types import Ints
from xhurst._warnings import Remark, warn
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.variable import Variable
from xhurst.diagnostics.rules import diagnose
from xhurst.diagnostics.timing import ages_or_depths
from xhurst.labels.containers import Member
from xhurst.labels.time.axis import TimeAxis, bridge, read_axis
from xhurst.stream._state import State, Track

_MIN_SAMPLES = 100  # to judge by, for each unit of the scale


@dataclass(frozen=True)
class Diagnosis:
    """Each topic is warned of once. A restart forgets which, and warns again."""

    looks: int = 0
    unseen: int = 0  # rows since the last look
    warned: frozenset[str] = frozenset({"backwards"})  # which the first block settles

    def after(
        self, state: State, variables: list[Variable], outcomes: list[Outcome]
    ) -> "Diagnosis":
        """Look at a long block itself, and after short ones at the history, once it is all new."""
        least, size = _MIN_SAMPLES * state.settings["scale"], variables[0].n
        kept = min(track.kept for track in state.tracks)
        if not (self.looks or self.unseen):
            _warn_of_direction(variables[0].member)
        if size >= least:
            variables = [_dated(variable, state) for variable in variables]
            # Results are missing as a rule until the window has filled.
            filled = (
                state.seen - size >= state.settings["window"] or size > state.settings["window"]
            )
            outcomes = outcomes if filled else [replace(outcome, fields={}) for outcome in outcomes]
        elif kept >= least and self.unseen + size >= 0.9 * kept:
            each = zip(variables, state.tracks, strict=True)
            variables = [_recent(variable, track, state.breaks) for variable, track in each]
            outcomes = [replace(outcome, fields={}) for outcome in outcomes]
        else:
            return replace(self, unseen=self.unseen + size)
        # The chances of a false warning at all the looks add up to little more than the first's.
        remarks = diagnose(
            list(map(Outcome.subject, outcomes, variables)), looks=(self.looks + 1) ** 2
        )
        for remark in remarks:
            if remark.topic not in self.warned:
                warn(remark)
        return Diagnosis(self.looks + 1, 0, self.warned | {remark.topic for remark in remarks})


def _warn_of_direction(member: Member) -> None:
    """This cannot wait for a look, since the history keeps no coordinate."""
    coordinate = member.data.coords.variables.get(member.dim)
    if coordinate is not None and (text := ages_or_depths(member.dim, coordinate)):
        warn(Remark("backwards", text))


def _dated(variable: Variable, state: State) -> Variable:
    """Return a block's series as a batch call would read them."""
    gaps = state.settings["gaps"]
    try:
        plain = gaps in ("ignore", "close") or state.pace is None
        time = read_axis(variable.member.data, variable.member.dim, "ignore" if plain else "auto")
    except ValueError:
        time = variable.time
    time = bridge(time) if gaps == "bridge" else time
    return replace(variable, time=time, increments=replace(variable.increments, breaks=time.breaks))


def _recent(variable: Variable, track: Track, breaks: Ints) -> Variable:
    """Return the history as series, whose labels count the samples."""
    history, dim, sizes = (
        track.joined(lambda cohort: cohort.history.rows, track.kept),
        variable.member.dim,
        track.description["sizes"],
    )
    values = history.reshape(len(history), *sizes.values())
    first = max(cohort.seen for cohort in track.cohorts) - len(history)
    like = variable.member.data
    labels = {str(d): like[d].values for d in like.dims if d != dim and d in like.coords}
    data = xr.DataArray(values, labels, (dim, *sizes), like.name)
    count = xr.Variable(dim, [f"sample {i:,}" for i in range(first + 1, first + len(history) + 1)])
    own = np.asarray(breaks[breaks >= first] - first, np.int64)
    return replace(
        variable,
        member=Member(data, dim),
        values=values,
        axis=0,
        time=TimeAxis(dim, len(history), count, breaks=own),
        increments=replace(variable.increments, breaks=own),
    )
