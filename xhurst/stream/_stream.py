"""`Stream`: local estimates for data that keeps arriving."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst._warnings import warn
from xhurst.analysis.common import options
from xhurst.analysis.common.advice import give_advice
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.analysis.common.smoothing import Smoothing
from xhurst.analysis.common.tuning import MIN_SEGMENT
from xhurst.chunks.plan import compute, workers
from xhurst.engine.arrays import Floats
from xhurst.engine.tiles import Block
from xhurst.estimators.running import running_mean
from xhurst.labels import identity
from xhurst.labels.blocks import read_block
from xhurst.labels.containers import Member, Result, rebuild
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.clock import follow, read_pace, samples
from xhurst.stream._state import State, Track

_FIELDS = ("H", "stderr", "pairs", "flag", "H_mean")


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

    def __init__(
        self,
        dim: str = "time",
        *,
        window: Span,
        freq: Any = None,
        segment: Span = 32,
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
        local = Smoothing(
            method=method,
            degree=degree,
            kernel=kernel,
            side="past",
            min_periods=min_periods,
            clip=clip,
        )
        options.reading(kind, gaps)
        if options.is_auto(scale):
            raise ValueError(
                'A stream cannot choose its scale: run local(scale="auto") on past data, and pass '
                "the scale that its attributes record."
            )
        pace, axis = read_pace(freq)
        count = partial(samples, axis=axis)
        settings = {
            "dim": dim,
            **local.attrs(options.length("window", window, 2, count)),
            "segment": options.length("segment", segment, MIN_SEGMENT, count),
            "kind": kind,
            "scale": options.lag("scale", scale, count),
            "gaps": gaps,
        }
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
            over the segments completed so far (NaN before the first valid one).
        """
        state, settings = self._state, self._state.settings
        dim: Hashable = settings["dim"]
        block, found = read_block(block, dim, state.pace)
        found = _in_known_order(found, state)
        size, clock, after_gap = found[0].data.sizes[dim], state.clock, state.after_gap
        notes = () if state.seen else found[0].notes
        if size:
            clock, new_gaps, said = follow(clock, found[0].data, dim, state.pace, settings["gaps"])
            after_gap, notes = np.append(after_gap, new_gaps), notes + said
        breaks = np.flatnonzero(after_gap) + (state.seen - len(state.after_gap))
        time = TimeAxis(dim, size, breaks=breaks, notes=notes)
        reading = settings["kind"], settings["scale"], settings["gaps"]
        prepared = [Series.read(member, time, *reading) for member in found]
        loaded = compute([series.values for series in prepared])
        prepared = [replace(s, values=values) for s, values in zip(prepared, loaded, strict=True)]
        tracks = state.tracks or [None] * len(found)
        steps = [_step(state, *pair) for pair in zip(prepared, tracks, strict=True)]
        result = rebuild(block, found, lambda i: steps[i][0])
        if not state.seen and size >= 100 * settings["scale"]:
            give_advice(prepared)
        elif notes:
            warn(" ".join(notes))
        if size:
            moved = tuple(track for _, track in steps)
            recent = after_gap[-len(moved[0].history) :].copy()
            self._state = State(settings, state.pace, state.seen + size, clock, moved, recent)
        return result


def _in_known_order(found: list[Member], state: State) -> list[Member]:
    """Check that the variables are the stream's own."""
    found = sorted(found, key=lambda member: str(member.data.name))
    if state.tracks and len(found) != len(state.tracks):
        raise ValueError(
            f"The block is of other series: it has {len(found)} variables in place of "
            f"{len(state.tracks)}."
        )
    for member, track in zip(found, state.tracks, strict=False):
        if change := identity.difference(
            track.description, identity.describe(member.data, member.dim)
        ):
            raise ValueError(f"The block is of other series than the stream's: it has {change}.")
    return found


def _step(state: State, series: Series, track: Track | None) -> tuple[Result, Track]:
    """Run the batch estimator on a block, with the history as its halo."""
    settings, like = state.settings, series.member.data
    description = track.description if track else identity.describe(like, series.member.dim)
    names = [str(d) for d in like.dims]
    order = [series.axis, *map(names.index, description["sizes"])]
    values = series.values.transpose(order)
    x = np.ascontiguousarray(values).reshape(series.n, np.prod(values.shape[1:], dtype=int))
    track = track or Track(description, 0.0, np.zeros((0, x.shape[1])), np.zeros((2, x.shape[1])))

    increments = replace(series.increments, eps=max(series.increments.eps, track.eps))
    local = Smoothing(**{name: settings[name] for name in Smoothing.__annotations__})
    estimator = local.estimator(increments, settings["window"], level=0.95)
    pieces = [(state.seen, x), (state.seen - len(track.history), track.history)]
    block = Block(pieces, 0, state.seen, state.seen + series.n, workers())
    fields: dict[str, Floats] = dict(zip(estimator.fields, estimator.run(block), strict=True))
    fields["H_mean"], carry = running_mean(increments, settings["segment"], block, track.carry)

    keep = max(estimator.halo[0], settings["segment"] + increments.first)
    history = np.concatenate(
        [track.history[max(0, len(track.history) + series.n - keep) :], x[-keep:]]
    )
    shaped = {
        name: fields[name].reshape(values.shape).transpose(np.argsort(order)) for name in _FIELDS
    }
    return series.over_time(shaped, **settings), Track(description, increments.eps, history, carry)
