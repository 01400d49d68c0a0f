"""One step of a stream: from its state and a block, to the results and the next state.

The block's series are laid out as the columns of the roster. Each cohort is split by the rows that
its series have there, and each part takes in its own rows. Nothing in the old state is changed.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats, Ints
from xhurst.analysis.closing import AT_CLOSED_ROW
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import require_memory
from xhurst.labels.blocks import Roster, rows_given
from xhurst.labels.containers import Member
from xhurst.labels.time.axis import SpacingError
from xhurst.labels.time.clock import Clock, Progress, advance_clock
from xhurst.stream._cohort import Age, Cohort, Estimators, merged
from xhurst.stream._state import State

_MIN_SUMS = 4  # running sums over the window, each of which is as long as that


class Step(NamedTuple):
    fields: list[dict[str, Floats]]  # for each variable, shaped as it is
    state: State
    notes: list[str]  # on the block's stamps


def step(state: State, variables: list[Variable]) -> Step:
    """Take in a block of one row or more."""
    settings, estimators = state.settings, Estimators.of(state.settings)
    roster = state.roster.seat([variable.member for variable in variables])
    new = np.arange(len(state.last_seen), len(roster.keys))
    if len(new):
        _require_room(len(roster.keys), settings["window"], estimators.reach)
    panel = Panel.of(variables, roster, close=settings["gaps"] == "close")
    clocks, cohorts = Clocks(state, variables[0].member, panel), state.cohorts
    if len(new):
        cohorts += (Cohort.blank(new, _age_of_newcomers(state, panel), estimators),)

    last_seen = np.append(state.last_seen, np.full(len(new), state.seen))
    seen, results, moved = state.seen, [], []
    for cohort in panel.split(cohorts):
        progress, (rows, x) = clocks.advance(cohort), panel.samples(cohort)
        fields, after = cohort.take_in(x, progress, panel.eps[cohort.series].max(), settings)
        results.append(CohortResult(cohort, rows, fields))
        moved.append(after)
        if panel.given is None:
            seen = state.seen + progress.positions
        else:
            # A long table has come as far as any one series. Neither series that take turns nor
            # a past that is given late must make the others seem absent for long.
            since = int(last_seen[cohort.series].max())
            seen = max(seen, since + progress.rows_after(state.latest_clock))

    fields = panel.joined(results, estimators.fields)
    last_seen[panel.present] = seen
    cohorts = merged(moved) if len(new) else tuple(moved)
    state = State(settings, state.pace, seen, roster, cohorts, last_seen)
    each = zip(variables, roster.last, strict=True)
    shaped = [_shaped(fields, seating.places, variable) for variable, seating in each]
    return Step(shaped, state.without_the_long_absent(), clocks.notes)


def _require_room(series: int, window: int, history: int) -> None:
    """Refuse at once what would otherwise fail only once the window has filled."""
    require_memory(
        8 * (history + _MIN_SUMS * window) * series,
        f"A stream of {series:,} series with a window of {window:,} samples",
        "shorten the window, or follow fewer series",
    )


def _age_of_newcomers(state: State, panel: "Panel") -> Age:
    """Count as `local` would on the whole record: in a wide one, a series was missing until now."""
    if panel.given is not None:
        return Age()
    return Age(clock=state.oldest.clock) if panel.close else state.oldest._replace(eps=0.0)


@dataclass(frozen=True)
class Panel:
    """A block, with a column for each series in the roster. Those that are absent are NaN."""

    x: Floats
    eps: Floats  # the precision of each series' samples; 0 if it is absent
    given: Bools | None  # in a long table: which of the stamps each series has
    close: bool

    @classmethod
    def of(cls, variables: list[Variable], roster: Roster, close: bool) -> "Panel":
        shape = variables[0].n, len(roster.keys)
        x = np.full(shape, np.nan, np.result_type(*(v.values.dtype for v in variables)))
        eps, given = np.zeros(shape[1]), None
        for variable, (_, places) in zip(variables, roster.last, strict=True):
            values = np.moveaxis(variable.values, variable.axis, 0)
            x[:, _as_slice(places)] = values.reshape(len(x), len(places))
            eps[places] = variable.increments.eps
            if (rows := rows_given(variable.member)) is not None:
                given = np.zeros(shape, bool) if given is None else given
                given[:, places] = rows
        return cls(x, eps, given, close)

    @property
    def present(self) -> Bools:
        return self.eps > 0

    @cached_property
    def own(self) -> Bools | None:
        """Which rows are each series' own, unless all are."""
        return np.isfinite(self.x) if self.close else self.given

    @cached_property
    def calendars(self) -> Ints:
        """A number for each series, which is the same for those that have the same stamps."""
        if self.given is None or self.given.all():
            return np.zeros(self.x.shape[1], np.int64)
        numbers: dict[bytes, int] = {}
        patterns = map(bytes, np.packbits(self.given, axis=0).T)
        return np.array([numbers.setdefault(pattern, len(numbers)) for pattern in patterns])

    @cached_property
    def _groups(self) -> Ints:
        counts = 0 if self.own is None else self.own.sum(axis=0)
        return self.calendars * (len(self.x) + 1) + counts

    def split(self, cohorts: Iterable[Cohort]) -> Iterator[Cohort]:
        """Part the series that will no longer be of the same age."""
        for cohort in cohorts:
            for part in cohort.split(self._groups[cohort.series]):
                yield from part.split(np.maximum(self.eps[part.series], part.age.eps))

    def samples(self, cohort: Cohort) -> tuple[Ints | None, Floats]:
        """Return the row of each of a cohort's samples, unless it has all rows, and the samples."""
        columns = _as_slice(cohort.series)
        if self.own is None or (own := self.own[:, columns]).all():
            return None, self.x[:, columns]
        rows = np.argsort(~own, axis=0, kind="stable")[: own[:, 0].sum()]
        return rows, self.x[rows, cohort.series]

    def joined(self, results: list["CohortResult"], names: Iterable[str]) -> dict[str, Floats]:
        """Lay out the results of the cohorts as the samples are."""
        if len(results) == 1 and results[0].rows is None:
            return results[0].fields
        out = {
            name: np.full(self.x.shape, AT_CLOSED_ROW.get(name, np.nan), float) for name in names
        }
        for cohort, rows, fields in results:
            at = (slice(None), _as_slice(cohort.series)) if rows is None else (rows, cohort.series)
            for name, y in fields.items():
                out[name][at] = y
            if self.close and rows is not None:
                # The mean so far holds through a row that is closed up.
                means = np.vstack([cohort.mean_so_far, fields.get("H_mean", rows[:0])])
                so_far = np.isfinite(self.x[:, cohort.series]).cumsum(axis=0)
                out["H_mean"][:, cohort.series] = np.take_along_axis(means, so_far, axis=0)
        return out


class CohortResult(NamedTuple):
    cohort: Cohort  # as it was before the block
    rows: Ints | None  # as from `Panel.samples`
    fields: dict[str, Floats]  # none, if it had no samples


@dataclass(frozen=True)
class Clocks:
    """Checks the stamps of a block, once for all the cohorts that have the same."""

    state: State
    member: Member
    panel: Panel
    _known: dict[tuple[Clock | None, int], Progress] = field(default_factory=dict)

    @property
    def notes(self) -> list[str]:
        return [note for progress in self._known.values() for note in progress.notes]

    def advance(self, cohort: Cohort) -> Progress:
        clock, series = cohort.age.clock, cohort.series[0]
        if (key := (clock, int(self.panel.calendars[series]))) not in self._known:
            self._known[key] = self._advance(clock, series)
        return self._known[key]

    def _advance(self, clock: Clock | None, series: int) -> Progress:
        data, dim, state, given = self.member.data, self.member.dim, self.state, self.panel.given
        gaps = "ignore" if self.panel.close else state.settings["gaps"]
        if given is None:
            return advance_clock(clock, data, dim, state.pace, gaps)
        if not given[:, series].any():
            return Progress(clock or Clock(""), np.zeros(0, bool))
        own = data if given[:, series].all() else data[dim][given[:, series]]
        try:
            return advance_clock(clock, own, dim, state.pace, gaps)
        except SpacingError as error:
            # Series may come and go, so gaps="raise" refuses only a gap in the table as a whole.
            advance_clock(state.latest_clock, data, dim, state.pace, gaps)
            return advance_clock(clock, own, dim, state.pace, "auto")._replace(notes=(str(error),))


def _shaped(fields: dict[str, Floats], places: Ints, variable: Variable) -> dict[str, Floats]:
    """Take a variable's series from the fields of all, and give them its shape."""
    axis, columns = variable.axis, _as_slice(places)
    shape = np.moveaxis(variable.values, axis, 0).shape
    back = [*range(1, axis + 1), 0, *range(axis + 1, len(shape))]
    return {name: y[:, columns].reshape(shape).transpose(back) for name, y in fields.items()}


def _as_slice(places: Ints) -> Ints | slice:
    """Consecutive columns need not be copied."""
    consecutive = len(places) and (places[1:] - places[:-1] == 1).all()
    return slice(places[0], places[-1] + 1) if consecutive else places
