"""`Stream`: local estimates for data that keeps arriving."""

import math
from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst import kernels
from xhurst._types import Ints
from xhurst._warnings import one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.method_options import MIN_SEGMENT, LocalOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import compute, require_memory
from xhurst.estimators.registry import require
from xhurst.inference.alarms import Alarm
from xhurst.labels.blocks import describe, difference, read_block
from xhurst.labels.containers import Member, rebuild
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.clock import Clock, Progress, advance_clock, read_pace, span_in_samples
from xhurst.stream._cohort import Cohort, Estimators, advance_closed
from xhurst.stream._diagnosis import Diagnosis
from xhurst.stream._state import State, Track

_MAX_ALARM_PERIOD = 10**15
_BYTES_PER_SAMPLE = 40  # of a window, at least: the history, and four running sums


class Stream:
    """Estimate H(t) block by block, as ``local(side="past")`` would on the whole record.

    A stream remembers only the last window of each series, and can be saved and resumed.

    Parameters
    ----------
    dim : str
        The time dimension of the blocks.
    window : int or duration
        As in `local`. A duration needs `freq`.
    freq : str, duration or number, optional
        The usual step: ``"1min"``, ``"B"`` for trading days, ``"MS"`` for months, or a number for
        a numeric coordinate. Longer steps are gaps. Without it, rows count as consecutive.
    segment : int or duration
        The length of the segments behind ``H_mean``, as in `integrated`.
    alarm : int or duration, optional
        Watch for changes in H, with this mean time between false alarms in one series. The alarm
        has its own multiscale segments of 16 × `scale` samples, whatever the other settings.
    method, degree, kernel, min_periods, clip, kind, scale, gaps
        As in `local`.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.fbm(3000, 0.7, seed=1)
    >>> stream = xhurst.Stream(window=500)
    >>> first = stream.update(path[:2000])
    >>> resumed = xhurst.Stream.from_state(stream.state())
    >>> float(resumed.update(path[2000:]).H_mean[-1].round(1))
    0.7
    """

    _diagnosis = Diagnosis()

    def __init__(
        self,
        dim: str = "time",
        *,
        window: Span,
        freq: Any = None,
        segment: Span = 32,
        alarm: Span = None,
        method: str = "ratio",
        degree: int = 0,
        kernel: str = "epanechnikov",
        min_periods: int | None = None,
        clip: bool = True,
        kind: str = "path",
        scale: Span = 1,
        gaps: str = "auto",
    ) -> None:
        if not isinstance(dim, str):
            raise TypeError(f"dim={dim!r} must be the name of the time dimension.")
        require("Stream", method, gaps)
        local = LocalOptions(
            method=method,
            degree=degree,
            kernel=kernel,
            side="past",
            min_periods=min_periods,
            clip=clip,
        )
        given = DataOptions(kind, scale, gaps)
        if options.is_auto(scale):
            raise ValueError(
                'A stream cannot choose its scale: run local(scale="auto") on past data, and pass '
                "the scale that its attributes record."
            )
        pace, axis = read_pace(freq)
        count = partial(span_in_samples, axis=axis)
        settings = {
            "dim": dim,
            **local.attrs(options.length("window", window, 2, count)),
            "segment": options.length("segment", segment, MIN_SEGMENT, count),
            "kind": kind,
            "scale": options.lag("scale", scale, count),
            "gaps": given.gaps_for(local.allows_for),
        }
        if alarm is not None:
            settings["alarm"] = options.length("alarm", alarm, 1, count, most=_MAX_ALARM_PERIOD)
        local.require_window(settings["window"], settings["scale"])
        if gaps == "raise" and pace is None:
            raise ValueError('gaps="raise" needs freq, since a stream cannot infer its step.')
        self._state = State(settings, pace)

    def __repr__(self) -> str:
        settings = self._state.settings
        return (
            f"<xhurst.Stream {settings['method']!r}, window {settings['window']}, "
            f"{self._state.seen} samples seen>"
        )

    def state(self) -> xr.Dataset:
        """Return all that the stream remembers, to be written to netCDF or Zarr unchanged."""
        return self._state.to_dataset()

    @classmethod
    def from_state(cls, ds: xr.Dataset) -> "Stream":
        """Resume exactly where `state` was taken. A damaged or newer state raises ValueError."""
        stream = cls.__new__(cls)
        stream._state = State.from_dataset(ds)
        return stream

    def update(self, block: Any) -> Any:
        """Take in the next samples, and return the estimates at their times.

        A block that is replayed, out of order or of other series raises ValueError, and leaves the
        stream as it was. Without a time coordinate, a replay cannot be told.

        Parameters
        ----------
        block : DataArray, Dataset, Series, DataFrame, array, list or number
            One sample or more of the same series each time. Chunked data is computed.

        Returns
        -------
        Dataset or DataFrame
            ``H``, ``stderr``, ``pairs`` and ``flag`` as from `local`, and ``H_mean``, the mean of H
            over the segments completed so far (NaN before the first valid one). With `alarm`, also
            ``alarm``: +1 or −1 at the sample where a rise or fall in H is found, else 0.
        """
        state, settings = self._state, self._state.settings
        dim: Hashable = settings["dim"]
        block, found = read_block(block, dim, state.pace)
        found = _in_known_order(found, state)
        if not state.tracks:
            _require_room(found, settings["window"])
        size, gaps = found[0].data.sizes[dim], settings["gaps"]
        progress = Progress(state.clock or Clock(""), np.zeros(0, bool))
        if size:
            progress = advance_clock(
                state.clock, found[0].data, dim, state.pace, "ignore" if gaps == "close" else gaps
            )
        rows = np.arange(size) + (0 if progress.absent is None else progress.absent.cumsum())
        breaks = np.append(state.breaks, state.seen + rows[progress.after_gap])
        time = TimeAxis(dim, size, breaks=breaks)
        large = kernels.is_large(sum(member.data.size for member in found))
        kind, scale = settings["kind"], settings["scale"]
        variables = [Variable.read(member, time, kind, scale, gaps, large) for member in found]
        loaded = compute([variable.values for variable in variables])
        variables = [replace(s, values=values) for s, values in zip(variables, loaded, strict=True)]
        tracks = state.tracks or [None] * len(found)
        steps = [_step(settings, *pair, rows) for pair in zip(variables, tracks, strict=True)]
        outcomes, advanced = [outcome for outcome, _ in steps], tuple(track for _, track in steps)
        result = rebuild(block, found, lambda i: outcomes[i].labelled(variables[i]))
        if size:
            seen = state.seen + int(rows[-1]) + 1
            recent = breaks[breaks >= seen - advanced[0].kept]
            after = State(settings, state.pace, seen, progress.clock, advanced, recent)
            # Warnings come first, since one that is made an error must leave the stream as it was.
            with one_warning():
                for note in (*(() if state.seen else found[0].notes), *progress.notes):
                    warn(note)
                diagnosis = self._diagnosis.after(after, variables, outcomes)
            self._state, self._diagnosis = after, diagnosis
        return result


def _require_room(found: list[Member], window: int) -> None:
    """Refuse at the first block what would otherwise fail only once the window has filled."""
    series = sum(math.prod(n for d, n in m.data.sizes.items() if d != m.dim) for m in found)
    require_memory(
        _BYTES_PER_SAMPLE * window * series,
        f"A stream of {series:,} series with a window of {window:,} samples",
        "shorten the window, or follow fewer series",
    )


def _in_known_order(found: list[Member], state: State) -> list[Member]:
    """Check that the variables are the stream's own."""
    found = sorted(found, key=lambda member: str(member.data.name))
    if state.tracks and len(found) != len(state.tracks):
        raise ValueError(
            f"The block is of other series: it has {len(found)} variables in place of "
            f"{len(state.tracks)}."
        )
    for member, track in zip(found, state.tracks, strict=False):
        if change := difference(track.description, describe(member.data, member.dim)):
            raise ValueError(f"The block is of other series than the stream's: it has {change}.")
    return found


def _step(
    settings: dict[str, Any], variable: Variable, track: Track | None, rows: Ints
) -> tuple[Outcome, Track]:
    """Take in one variable's block, whose rows lie so many positions after the last block."""
    like = variable.member.data
    description = track.description if track else describe(like, variable.member.dim)
    names = [str(d) for d in like.dims]
    order = [variable.axis, *map(names.index, description["sizes"])]
    values = variable.values.transpose(order)
    x = np.ascontiguousarray(values).reshape(variable.n, math.prod(values.shape[1:]))
    if bridged := len(rows) and rows[-1] >= len(rows):
        x, given = np.full((rows[-1] + 1, x.shape[1]), np.nan), x
        x[rows] = given

    increments = replace(
        variable.increments, eps=max(variable.increments.eps, track.eps if track else 0)
    )
    alarm = Alarm(increments, settings["alarm"]) if "alarm" in settings else None
    track = track or Track(description, 0.0, (Cohort.new(x.shape[1], alarm),))
    local_options = LocalOptions(**{name: settings[name] for name in LocalOptions.__annotations__})
    local = local_options.estimator(increments, settings["window"], level=0.95)
    estimators = Estimators(local=local, segment=settings["segment"], alarm=alarm)
    if variable.close:
        fields, cohorts = advance_closed(track.cohorts, x, estimators)
    else:
        fields, cohort = track.cohorts[0].advance(x, estimators)
        cohorts = (cohort,)
    if bridged and alarm:
        # An alarm that falls on an absent row is given at the next one.
        fields["alarm"][rows] = np.add.reduceat(fields["alarm"], np.append(0, rows[:-1] + 1))
    back = np.argsort(order)
    shaped = {
        name: (fields[name][rows] if bridged else fields[name])
        .reshape(values.shape)
        .transpose(back)
        for name in estimators.fields
    }
    assumptions = replace(local_options.assumptions(settings["window"]), allowing="a larger scale")
    outcome = Outcome(fields=shaped, settings=settings, assumptions=assumptions, over_time=True)
    return outcome, Track(description, increments.eps, cohorts)
