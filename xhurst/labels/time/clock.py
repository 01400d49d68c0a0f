"""Track the time of a stream, whose step must be stated since it arrives a block at a time."""

import numbers
import re
from collections.abc import Hashable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xhurst.labels.time import columns
from xhurst.labels.time.arguments import as_float, is_count, seconds_in
from xhurst.labels.time.axis import (
    SpacingError,
    absent_in_stream,
    gap_error,
    ignored_stamps_note,
    with_stacked_dates,
)
from xhurst.labels.time.spacing import Spacing, fill_value_notes, samples_in, sorted_stamps
from xhurst.labels.time.stamps import Stamps, plain, read_stamps, reference_date

_MAX_PAUSE_IN_BLOCKS = 1000  # a block may be far shorter than an ordinary pause
_EXAMPLE_STAMPS = 2000  # from which a calendar frequency's usual step is found
_EXAMPLE_SPAN = np.timedelta64(7000 * 365, "D")  # pandas 2.2 has no dates after the year 9999
# Saved clocks count these units in seconds. They count any other in its own ticks, unless `freq` is
# a time, so that the streams which were saved with such a unit go on where they stopped.
_COUNTED_IN_SECONDS = re.compile(
    r"\s*(s|[mun]s|(?i:((milli|micro|nano)?second|sec|min(ute)?|hour|hr?|d(ay)?)s?))\s*($| since )"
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
        stamps = _example_stamps(freq)
        usual = Spacing.of(stamps, np.diff(stamps.ticks))
        return Pace(usual.step, True, usual.trading), stamps
    return Pace(step, True), Stamps(np.array([0, 1]), step)


def _example_stamps(freq: Any) -> Stamps:
    """Return stamps at a calendar frequency."""
    try:
        first, second = pd.date_range("2001", periods=2, freq=freq, unit="s").values
        periods = int(np.clip(_EXAMPLE_SPAN / abs(second - first), 2, _EXAMPLE_STAMPS))
        dates = pd.date_range("2001", periods=periods, freq=freq, unit="s")
    except (ValueError, TypeError, OverflowError):
        raise ValueError(
            f'freq={freq!r} must be a number, a duration such as "1min", or a calendar '
            'frequency of pandas such as "B" or "MS".'
        ) from None
    return read_stamps(xr.Variable("time", dates.sort_values()), "freq")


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
    return samples_in(seconds / axis.seconds, axis, len(axis.ticks) == 2)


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
    before_last: NDArray[Any] | None = None  # the time from each row to the last, if it is known

    @property
    def positions(self) -> int:
        """How many the block spans: its rows, and the absent samples."""
        return len(self.after_gap) + (0 if self.absent is None else int(self.absent.sum()))

    def rows_after(self, clock: Clock | None) -> int:
        """Count the block's rows that are later than another clock."""
        if self.before_last is None or not (clock and clock.last):
            return len(self.after_gap)
        lead = float(Fraction(self.clock.last) - Fraction(clock.last))
        return int((self.before_last < lead).sum())


def advance_clock(
    clock: Clock | None, block: xr.DataArray, dim: Hashable, pace: Pace | None, gaps: str
) -> Progress:
    """Check that a block follows the previous one in time, and find its gaps."""
    block = with_stacked_dates(block, dim)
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
    units = coordinate.attrs.get("units") if stored_kind == "numbers" else None
    in_seconds = not units or _COUNTED_IN_SECONDS.match(str(units)) or (pace and pace.in_seconds)
    kind, origin = (reference_date(coordinate) if in_seconds else None) or (stored_kind, Fraction())
    if clock and clock.kind == stored_kind != kind:
        # The saved clock did not record its reference date, so assume it is this block's.
        clock = Clock(kind, str(Fraction(clock.last) + origin))
    _require_kind(clock, kind, dim)
    stamps, order, _, _ = sorted_stamps(coordinate, dim, gaps == "ignore")
    notes = fill_value_notes(coordinate, stamps, order, spans=_MAX_PAUSE_IN_BLOCKS)
    tick = Fraction(str(stamps.seconds or 1) if in_seconds or stamps.unit is not None else 1)
    first, last = (origin + Fraction(stamps.ticks[i].item()) * tick for i in (0, -1))
    if (replayed := clock and first <= Fraction(clock.last)) or order is not None:
        cause = (
            f"The block from {coordinate[0].values} on is replayed or out of order: stamps must "
            "increase, within a block and from one to the next."
        )
        raise (ReplayError if replayed else ValueError)(" ".join([cause, *notes]))
    numeric = stored_kind == "numbers"
    if pace and pace.in_seconds == numeric and not (pace.in_seconds and stamps.seconds):
        wanted = "a number" if pace.in_seconds else 'a time, such as "1min"'
        raise ValueError(f"{dim!r} holds {stored_kind}, so freq must be {wanted}.")
    before_last = (stamps.ticks[-1] - stamps.ticks) * float(tick)
    moved = partial(Progress, Clock(kind, str(last)), before_last=before_last)
    if not pace or gaps == "ignore":
        return moved(np.zeros(coordinate.size, bool), notes)
    step = pace.step / float(tick) if pace.in_seconds else pace.step
    usual = Spacing(step, stamps.seconds, pace.trading)
    first_step = float((first - Fraction(clock.last)) / tick) if clock else step
    steps = np.append(first_step, np.diff(stamps.ticks))
    after_gap = usual.is_gap(steps)
    if gaps == "raise" and after_gap.any():
        row = int(after_gap.argmax())
        before = coordinate[row - 1].values if row else "the last block"
        raise gap_error(dim, before, coordinate[row].values)
    if run := usual.other_rate(steps):
        ends = plain(coordinate[[run.start, run.stop - 1]].data)
        notes += (usual.rate_note(dim, ends, steps[run]),)
    # A gap between trading days covers a weekend, and `bridge` leaves such a gap a break.
    if gaps != "bridge" or usual.trading:
        return moved(after_gap, notes)
    absent = after_gap * absent_in_stream(steps, usual)
    return moved(after_gap & (absent == 0), notes, absent)


def _kind(coordinate: xr.Variable) -> str:
    if coordinate.dtype.kind in "iuf":
        return "numbers"
    if coordinate.dtype.kind == "m":
        return "durations"
    calendar = getattr(coordinate[:1].data[0], "calendar", None)
    return f"{calendar} dates" if calendar else "dates"
