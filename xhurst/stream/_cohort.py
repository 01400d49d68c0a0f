"""Series of a stream that have had the same number of samples, and so move on together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from xhurst.chunks.plan import workers
from xhurst.engine.arrays import Floats, Ints
from xhurst.engine.history import History
from xhurst.engine.tiles import Block
from xhurst.estimators.flags import Flag
from xhurst.estimators.local import Local
from xhurst.estimators.running import running_mean
from xhurst.inference.alarms import Alarm
from xhurst.stream._live import Live

FIELDS = ("H", "stderr", "pairs", "flag", "H_mean")
_CLOSED_UP = {"pairs": 0, "alarm": 0, "flag": int(Flag.MISSING_SAMPLE)}


@dataclass(frozen=True, kw_only=True)
class Estimators:
    """What a stream runs on each block."""

    local: Local
    segment: int
    alarm: Alarm | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        return (*FIELDS, "alarm") if self.alarm else FIELDS

    @property
    def reach(self) -> int:
        """How many samples they need before a block."""
        own = self.alarm.reach if self.alarm else 0
        return max(self.local.halo[0], self.segment + self.local.increments.first, own)


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Arrays have the series along their last axis. Only `gaps="close"` makes several cohorts."""

    series: Ints  # their places in the flattened variable
    seen: int
    history: History
    carry: Floats  # the sum and the count behind H_mean
    memory: Floats  # the alarm's; without one it has no rows
    live: Live = field(default_factory=Live)

    @classmethod
    def new(cls, size: int, alarm: Alarm | None) -> "Cohort":
        history, carry = History.of(np.zeros((0, size))), np.zeros((2, size))
        memory = np.zeros((alarm.rows if alarm else 0, size))
        return cls(series=np.arange(size), seen=0, history=history, carry=carry, memory=memory)

    def some(self, which: Ints) -> "Cohort":
        history = History.of(self.history.rows[:, which])
        return Cohort(
            series=self.series[which],
            seen=self.seen,
            history=history,
            carry=self.carry[:, which],
            memory=self.memory[:, which],
        )

    def advance(self, x: Floats, estimators: Estimators) -> tuple[dict[str, Floats], "Cohort"]:
        """Run the batch estimators on the next samples, with the history as their halo."""
        local, past, stop = estimators.local, self.history.rows, self.seen + len(x)
        block = Block(
            [(self.seen, x), (self.seen - len(past), past)], 0, self.seen, stop, workers()
        )
        history = self.history.followed_by(x, keep=estimators.reach)
        found = self.live.run(local, block, self.history, history)
        fields = dict(zip(local.fields, found, strict=True))
        fields["H_mean"], carry = running_mean(
            local.increments, estimators.segment, block, self.carry
        )
        memory = self.memory
        if estimators.alarm:
            fields["alarm"], memory = estimators.alarm.run(block, memory)
        return fields, replace(self, seen=stop, history=history, carry=carry, memory=memory)


def advance_closed(
    cohorts: tuple[Cohort, ...], x: Floats, estimators: Estimators
) -> tuple[dict[str, Floats], tuple[Cohort, ...]]:
    """Advance each series by its own valid samples alone."""
    valid, moved = np.isfinite(x), []
    out = {
        name: np.full(x.shape, _CLOSED_UP.get(name, np.nan), float) for name in estimators.fields
    }
    for cohort, count in _split(cohorts, valid.sum(axis=0)):
        rows = np.argsort(~valid[:, cohort.series], axis=0, kind="stable")[:count]
        with np.errstate(invalid="ignore"):
            before = np.divide(*cohort.carry)
        fields, after = cohort.advance(x[rows, cohort.series], estimators)
        for name, own in out.items():
            own[rows, cohort.series] = fields[name]
        # The mean so far holds through a row that is closed up.
        means = np.concatenate([[before], fields["H_mean"]])
        out["H_mean"][:, cohort.series] = np.take_along_axis(
            means, valid[:, cohort.series].cumsum(axis=0), axis=0
        )
        moved.append(after)
    return out, tuple(moved)


def _split(cohorts: tuple[Cohort, ...], counts: Ints) -> Iterator[tuple[Cohort, int]]:
    for cohort in cohorts:
        distinct = np.unique(own := counts[cohort.series]).tolist()
        for count in distinct or [0]:
            yield cohort if len(distinct) < 2 else cohort.some(np.flatnonzero(own == count)), count
