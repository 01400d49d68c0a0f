"""The time of a stream, which arrives in blocks and so cannot tell its own step."""

import numbers
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import bridge, columns, spacing, stretches
from xhurst.labels.time.axis import SpacingError, gap_error, readable, unused_note
from xhurst.labels.time.durations import is_count, seconds_in
from xhurst.labels.time.order import sorted_stamps
from xhurst.labels.time.reference import reference
from xhurst.labels.time.stamps import Stamps, plain, read_stamps


@dataclass(frozen=True)
class Pace:
    """The usual step: in seconds, or else in the coordinate's own numbers."""

    step: float
    in_seconds: bool
    trading: bool = False


def read_pace(freq: Any) -> tuple[Pace | None, Stamps | None]:
    """Return the pace that `freq` states, and for a time, an axis like it to count samples on."""
    if freq is None:
        return None, None
    if isinstance(freq, numbers.Real) and not isinstance(freq, bool | np.timedelta64):
        if not 0 < float(freq) < np.inf:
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
        step, _, trading = spacing.usual_step(stamps, np.diff(stamps.ticks))
        return Pace(step, True, trading), stamps
    return Pace(step, True), Stamps(np.array([0, 1]), step)


def samples(span: Any, name: str, axis: Stamps | None) -> int:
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
    """The type of a stream's stamps, and the last one, as an exact fraction in any unit."""

    kind: str
    last: str = ""


class ReplayError(ValueError):
    """A block starts at a time that the stream has seen."""


class Progress(NamedTuple):
    clock: Clock  # after the block
    after_gap: NDArray[np.bool_]  # for each of its rows
    notes: tuple[str, ...] = ()
    absent: NDArray[np.integer[Any]] | None = None  # the samples before each row that are bridged


def follow(
    clock: Clock | None, block: xr.DataArray, dim: Hashable, pace: Pace | None, gaps: str
) -> Progress:
    """Check that a block comes next, and find its gaps."""
    own, unbroken = block.coords.variables.get(dim), np.zeros(block.sizes[dim], bool)
    kind = "no stamps" if own is None else _kind(own)
    # A stream that began on the index, or has its step in the index's numbers, stays on it.
    settled = (
        clock.kind == kind if clock else bool(own is not None and pace and not pace.in_seconds)
    )
    found, notes = ({}, ()) if settled else columns.choose(block, dim, varying=False)
    for name, dates in found.items():
        try:
            return _along(clock, dates, name, pace, gaps)
        except SpacingError as fault:
            return _along(clock, dates, name, pace, "auto")._replace(notes=(str(fault),))
        except (TypeError, ValueError) as fault:
            # The index could serve too, so only what it would have refused as well is an error.
            if clock and own is not None and isinstance(fault, ReplayError):
                raise
            notes = (unused_note(fault),)
            if clock:
                return Progress(clock, unbroken, notes)
    if own is None:
        _require_kind(clock, kind, dim)
        return Progress(Clock(kind), unbroken, notes)
    progress = _along(clock, own, dim, pace, gaps)
    return progress._replace(notes=notes + progress.notes)


def _require_kind(clock: Clock | None, kind: str, dim: Hashable) -> None:
    if clock and clock.kind != kind:
        raise ValueError(f"The block has {kind} along {dim!r}, and the stream had {clock.kind}.")


def _along(
    clock: Clock | None, coordinate: xr.Variable, dim: Hashable, pace: Pace | None, gaps: str
) -> Progress:
    given = _kind(coordinate)
    kind, zero = reference(coordinate) or (given, Fraction())
    if clock and clock.kind == given != kind:
        # It counted from a reference date that it did not keep, so take that to be this block's.
        clock = Clock(kind, str(Fraction(clock.last) + zero))
    _require_kind(clock, kind, dim)
    stamps, order, _, _ = sorted_stamps(coordinate, dim)
    tick = Fraction(str(stamps.seconds or 1))
    first, last = (zero + Fraction(stamps.ticks[i].item()) * tick for i in (0, -1))
    if (replayed := clock and first <= Fraction(clock.last)) or order is not None:
        raise (ReplayError if replayed else ValueError)(
            f"The block from {coordinate[0].values} on is replayed or out of order: stamps must "
            "increase, within a block and from one to the next."
        )
    numeric = given == "numbers"
    if pace and pace.in_seconds == numeric and not (pace.in_seconds and stamps.seconds):
        wanted = "a number" if pace.in_seconds else 'a time, such as "1min"'
        raise ValueError(f"{dim!r} holds {given}, so freq must be {wanted}.")
    if not pace or gaps == "ignore":
        return Progress(Clock(kind, str(last)), np.zeros(coordinate.size, bool))
    usual = pace.step / float(tick) if pace.in_seconds else pace.step
    lead = float((first - Fraction(clock.last)) / tick) if clock else usual
    steps = np.append(lead, np.diff(stamps.ticks))
    after_gap = spacing.is_gap(steps, usual, stamps.seconds, pace.trading)
    if gaps == "raise" and after_gap.any():
        row = int(after_gap.argmax())
        before = coordinate[row - 1].values if row else "the last block"
        raise gap_error(dim, before, coordinate[row].values)
    notes = []
    if run := stretches.other_rate(steps, usual, stamps.seconds, pace.trading):
        ends = readable(plain(coordinate[[run.start, run.stop - 1]].data))
        lost = bool(after_gap[run].mean() > 0.5)
        notes.append(stretches.rate_note(dim, ends, steps[run], usual, stamps.seconds, lost))
    if gaps != "bridge":
        return Progress(Clock(kind, str(last)), after_gap, tuple(notes))
    absent = after_gap * bridge.absent_in_stream(steps, usual, stamps.seconds, pace.trading)
    return Progress(Clock(kind, str(last)), after_gap & (absent == 0), tuple(notes), absent)


def _kind(coordinate: xr.Variable) -> str:
    if coordinate.dtype.kind in "iuf":
        return "numbers"
    if coordinate.dtype.kind == "m":
        return "durations"
    calendar = getattr(coordinate[:1].data[0], "calendar", None)
    return f"{calendar} dates" if calendar else "dates"
