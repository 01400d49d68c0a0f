"""`Stream`: local estimates for data that keeps arriving."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xhurst import kernels
from xhurst._types import Floats
from xhurst._warnings import one_warning, warn
from xhurst.analysis import options
from xhurst.analysis.method_options import MIN_SEGMENT, LocalOptions
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import compute
from xhurst.estimators.registry import require
from xhurst.labels.blocks import read_block
from xhurst.labels.containers import Member, rebuild
from xhurst.labels.time.axis import TimeAxis
from xhurst.labels.time.clock import read_pace, span_in_samples
from xhurst.stream._cohort import Estimators
from xhurst.stream._diagnosis import Diagnosis
from xhurst.stream._state import State
from xhurst.stream._step import step

_MAX_ALARM_PERIOD = 10**15


class Stream:
    """Estimate H(t) block by block, as ``local(side="past")`` would on the whole record.

    A stream remembers the last window of each series, and can be saved and resumed. With
    ``method="auto"`` it keeps some 5,000 × `scale` samples, and sums whose number grows as the
    logarithm of the record.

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
        """Take in the next samples, and return the estimates for their times and series.

        Series are recognised by their labels, in any order. A new label starts a series, and an
        absent one is missing for this block. A series that stays absent for longer than the stream
        remembers is forgotten. In a long table, each series has only its own rows.

        A block that is replayed, is out of order, or shares no series with the stream raises
        ValueError, and leaves the stream as it was. Without a time coordinate, a replay cannot be
        told.

        Parameters
        ----------
        block : DataArray, Dataset, Series, DataFrame, array, list or number
            One sample or more. Chunked data is computed.

        Returns
        -------
        Dataset or DataFrame
            ``H``, ``stderr``, ``pairs`` and ``flag`` as from `local`, and ``H_mean``, the mean of H
            over the segments completed so far (NaN before the first valid one). With `alarm`, also
            ``alarm``: +1 or −1 at the sample where a rise or fall in H is found, else 0.
        """
        state, settings = self._state, self._state.settings
        block, found = read_block(block, settings["dim"], state.pace)
        variables, estimators = _loaded(found, settings), Estimators.of(settings)
        if not variables[0].n:
            nothing = [dict.fromkeys(estimators.fields, np.asarray(v.values)) for v in variables]
            return _labelled(block, variables, _outcomes(nothing, estimators))
        fields, after, notes = step(state, variables)
        outcomes = _outcomes(fields, estimators)
        result = _labelled(block, variables, outcomes)
        # Warnings come first, since one that is made an error must leave the stream as it was.
        with one_warning():
            for note in (*(() if state.seen else found[0].notes), *notes):
                warn(note)
            diagnosis = self._diagnosis.after(after, variables, outcomes)
        self._state, self._diagnosis = after, diagnosis
        return result


def _loaded(found: list[Member], settings: dict[str, Any]) -> list[Variable]:
    time = TimeAxis(settings["dim"], found[0].data.sizes[settings["dim"]])
    large = kernels.is_large(sum(member.data.size for member in found))
    kind, scale, gaps = settings["kind"], settings["scale"], settings["gaps"]
    variables = [Variable.read(member, time, kind, scale, gaps, large) for member in found]
    if all(isinstance(variable.values, np.ndarray) for variable in variables):
        return variables
    loaded = compute([variable.values for variable in variables])
    return [replace(v, values=values) for v, values in zip(variables, loaded, strict=True)]


def _outcomes(each: list[dict[str, Floats]], estimators: Estimators) -> list[Outcome]:
    settings = estimators.settings
    assumptions = estimators.options.assumptions(settings["window"])
    return [
        Outcome(fields=fields, settings=settings, assumptions=assumptions, over_time=True)
        for fields in each
    ]


def _labelled(block: Any, variables: list[Variable], outcomes: list[Outcome]) -> Any:
    found = [variable.member for variable in variables]
    return rebuild(block, found, lambda i: outcomes[i].labelled(variables[i]))
