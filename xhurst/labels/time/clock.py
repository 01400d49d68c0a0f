"""Track the time of a stream, whose step must be stated since it arrives a block at a time."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import columns, spacing
from xhurst.labels.time.arguments import as_float, is_count, seconds_in
from xhurst.labels.time.axis import SpacingError, absent_in_stream, gap_error, ignored_stamps_note
from xhurst.labels.time.stamps import (
    Stamps,
    format_labels,
    plain,
    read_stamps,
    reference,
    sorted_stamps,
)


@dataclass(frozen=True)
class Pace:
    """The typical step: in seconds, or else in the units of a numeric coordinate."""

    step: float
    in_seconds: bool
    trading: bool = False


def read_pace(freq: Any) -> tuple[Pace | None, Stamps | None]:
    """Return the step that `freq` states and, if it is a time, example stamps with that step."""
    if freq is None:
        return None, None
    if isinstance(freq, numbers.Real) and not isinstance(freq, bool | np.timedelta64):
        if not 0 < as_float(freq) < np.inf:
            raise ValueError(f"freq={freq!r} must be positive and finite.")
        return Pace(float(freq), False), None
    try:
        step = seconds_in(freq, f"freq={freq!r}")
    except ValueError:
        try:
            dates = pd.date_range("2001", periods=2000, freq=freq, unit="s")
        except (ValueError, TypeError):
            raise ValueError(
                f'freq={freq!r} must be a number, a duration such as "1min", or a calendar '
                'frequency of pandas such as "B" or "MS".'
            ) from None
        stamps = read_stamps(xr.Variable("time", dates.sort_values()), "freq")
        step, _, trading = spacing.typical_step(stamps, np.diff(stamps.ticks))
        return Pace(step, True, trading), stamps
    return Pace(step, True), Stamps(np.array([0, 1]), step)


def span_in_samples(span: Any, name: str, axis: Stamps | None) -> int:
    """Return a count as it is, and a duration as a count on the axis from `read_pace`."""
    if is_count(span):
        return int(span)
    seconds = seconds_in(span, f"{name}={span!r}")
    if axis is None or axis.seconds is None:
        raise ValueError(
            f"{name}={span!r} is a duration, so freq must state the step as a time, such as "
            'freq="1min". Otherwise give a count of samples.'
        )
    return spacing.samples_in(seconds / axis.seconds, axis, len(axis.ticks) == 2)


@dataclass(frozen=True)
class Clock:
    """The type of a stream's stamps, and the last stamp as an exact fraction, written as text."""

    kind: str
    last: str = ""


class ReplayError(ValueError):
    """A block starts at a time that the stream has seen."""


class Progress(NamedTuple):
    clock: Clock  # after the block
    after_gap: NDArray[np.bool_]  # for each of its rows
    notes: tuple[str, ...] = ()
    absent: NDArray[np.integer[Any]] | None = None  # absent samples bridged before each row


def advance_clock(
    clock: Clock | None, block: xr.DataArray, dim: Hashable, pace: Pace | None, gaps: str
) -> Progress:
    """Check that a block follows the previous one in time, and find its gaps."""
    index, no_gaps = block.coords.variables.get(dim), np.zeros(block.sizes[dim], bool)
    kind = "no stamps" if index is None else _kind(index)
    # Other date coordinates are ignored if the stream began on the index, or if its step is given
    # in the index's units.
    uses_index = (
        clock.kind == kind if clock else bool(index is not None and pace and not pace.in_seconds)
    )
    found, notes = ({}, ()) if uses_index else columns.choose(block, dim, skip_constant=False)
    for name, dates in found.items():
        try:
            return _follow_coordinate(clock, dates, name, pace, gaps)
        except SpacingError as error:
            return _follow_coordinate(clock, dates, name, pace, "auto")._replace(
                notes=(str(error),)
            )
        except (TypeError, ValueError) as error:
            # The index is a fallback, so raise only what the index would have raised too.
            if clock and index is not None and isinstance(error, ReplayError):
                raise
            notes = (ignored_stamps_note(error),)
            if clock:
                return Progress(clock, no_gaps, notes)
    if index is None:
        _require_kind(clock, kind, dim)
        return Progress(Clock(kind), no_gaps, notes)
    progress = _follow_coordinate(clock, index, dim, pace, gaps)
    return progress._replace(notes=notes + progress.notes)


def _require_kind(clock: Clock | None, kind: str, dim: Hashable) -> None:
    if clock and clock.kind != kind:
        raise ValueError(f"The block has {kind} along {dim!r}, and the stream had {clock.kind}.")


def _follow_coordinate(
    clock: Clock | None, coordinate: xr.Variable, dim: Hashable, pace: Pace | None, gaps: str
) -> Progress:
    stored_kind = _kind(coordinate)
    kind, origin = reference(coordinate) or (stored_kind, Fraction())
    if clock and clock.kind == stored_kind != kind:
        # The saved clock did not record its reference date, so assume it is this block's.
        clock = Clock(kind, str(Fraction(clock.last) + origin))
    _require_kind(clock, kind, dim)
    stamps, order, _, _ = sorted_stamps(coordinate, dim, gaps == "ignore")
    tick = Fraction(str(stamps.seconds or 1))
    first, last = (origin + Fraction(stamps.ticks[i].item()) * tick for i in (0, -1))
    if (replayed := clock and first <= Fraction(clock.last)) or order is not None:
        raise (ReplayError if replayed else ValueError)(
            f"The block from {coordinate[0].values} on is replayed or out of order: stamps must "
            "increase, within a block and from one to the next."
        )
    numeric = stored_kind == "numbers"
    if pace and pace.in_seconds == numeric and not (pace.in_seconds and stamps.seconds):
        wanted = "a number" if pace.in_seconds else 'a time, such as "1min"'
        raise ValueError(f"{dim!r} holds {stored_kind}, so freq must be {wanted}.")
    if not pace or gaps == "ignore":
        return Progress(Clock(kind, str(last)), np.zeros(coordinate.size, bool))
    typical = pace.step / float(tick) if pace.in_seconds else pace.step
    first_step = float((first - Fraction(clock.last)) / tick) if clock else typical
    steps = np.append(first_step, np.diff(stamps.ticks))
    after_gap = spacing.is_gap(steps, typical, stamps.seconds, pace.trading)
    if gaps == "raise" and after_gap.any():
        row = int(after_gap.argmax())
        before = coordinate[row - 1].values if row else "the last block"
        raise gap_error(dim, before, coordinate[row].values)
    notes = []
    if run := spacing.find_rate_change(steps, typical, stamps.seconds, pace.trading):
        ends = format_labels(plain(coordinate[[run.start, run.stop - 1]].data))
        left_out = bool(after_gap[run].mean() > 0.5)
        notes.append(spacing.rate_note(dim, ends, steps[run], typical, stamps.seconds, left_out))
    if gaps != "bridge":
        return Progress(Clock(kind, str(last)), after_gap, tuple(notes))
    absent = after_gap * absent_in_stream(steps, typical, stamps.seconds, pace.trading)
    return Progress(Clock(kind, str(last)), after_gap & (absent == 0), tuple(notes), absent)


def _kind(coordinate: xr.Variable) -> str:
    if coordinate.dtype.kind in "iuf":
        return "numbers"
    if coordinate.dtype.kind == "m":
        return "durations"
    calendar = getattr(coordinate[:1].data[0], "calendar", None)
    return f"{calendar} dates" if calendar else "dates"
