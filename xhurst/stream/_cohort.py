"""Series of a stream that have had the same number of samples, and so move on together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from xhurst import kernels
from xhurst._types import Floats, Ints
from xhurst.analysis.closing import AT_CLOSED_ROW
from xhurst.chunks.plan import workers
from xhurst.engine.blocks import Chunk
from xhurst.engine.cells import Segments
from xhurst.estimators.block import BlockRatio
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import LocalEstimator
from xhurst.inference.alarms import Alarm
from xhurst.stream._history import History
from xhurst.stream._live import LiveSums

FIELDS = ("H", "stderr", "pairs", "flag", "H_mean")


@dataclass(frozen=True, kw_only=True)
class Estimators:
    """What a stream runs on each block."""

    local: LocalEstimator
    segment: int
    alarm: Alarm | None = None

    @property
    def fields(self) -> tuple[str, ...]:
        return (*FIELDS, "alarm") if self.alarm else FIELDS

    @property
    def reach(self) -> int:
        """How many samples they need before a block."""
        own = self.alarm.reach if self.alarm else 0
        return max(self.local.halo[0], self.segment + self.local.increments.pair_reach, own)


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Arrays have the series along their last axis. Only `gaps="close"` makes several cohorts."""

    series: Ints  # their places in the flattened variable
    seen: int
    history: History
    carry: Floats  # the sum and the count behind H_mean
    memory: Floats  # the alarm's; without one it has no rows
    live: LiveSums = field(default_factory=LiveSums)

    @classmethod
    def new(cls, size: int, alarm: Alarm | None) -> "Cohort":
        history, carry = History.of(np.zeros((0, size))), np.zeros((2, size))
        memory = np.zeros((alarm.rows if alarm else 0, size))
        return cls(series=np.arange(size), seen=0, history=history, carry=carry, memory=memory)

    def select(self, which: Ints) -> "Cohort":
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
        pieces = [(self.seen, x), (self.seen - len(past), past)]
        chunk, memory = Chunk(pieces, 0, self.seen, stop, workers()), self.memory
        history = self.history.followed_by(x, keep=estimators.reach)
        with kernels.enabled(kernels.is_large(x.size)):
            found = self.live.run(local, chunk, self.history, history)
            fields = dict(zip(local.field_names, found, strict=True))
            fields["H_mean"], carry = _mean_so_far(
                local.increments, estimators.segment, chunk, self.carry
            )
            if estimators.alarm:
                fields["alarm"], memory = estimators.alarm.run(chunk, memory)
        return fields, replace(self, seen=stop, history=history, carry=carry, memory=memory)


def advance_closed(
    cohorts: tuple[Cohort, ...], x: Floats, estimators: Estimators
) -> tuple[dict[str, Floats], tuple[Cohort, ...]]:
    """Advance each series by its own valid samples alone."""
    valid, moved = np.isfinite(x), []
    out = {
        name: np.full(x.shape, AT_CLOSED_ROW.get(name, np.nan), float) for name in estimators.fields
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
            yield (
                cohort if len(distinct) < 2 else cohort.select(np.flatnonzero(own == count)),
                count,
            )


def _mean_so_far(
    increments: Increments, segment: int, chunk: Chunk, carry: Floats
) -> tuple[Floats, Floats]:
    """Return the mean of H over the segments completed at each sample, and the new carry."""
    segments = Segments.endless(increments.pair_reach, segment)
    done = np.maximum(np.arange(chunk.start, chunk.stop + 1) - segments.first, 0) // segment
    start, stop = (segments.first + segment * int(count) for count in done[[0, -1]])
    means = BlockRatio(increments=increments, segments=segments).means(2)
    mean, count = means.run(replace(chunk, start=start, stop=stop))
    # They are added one by one from the carry on, so that the size of the blocks cannot matter.
    sums = np.cumsum(np.concatenate([carry[:, None], [mean * count, count]], axis=1), axis=1)
    with np.errstate(invalid="ignore"):
        return (sums[0] / sums[1])[done[1:] - done[0]], sums[:, -1].copy()
