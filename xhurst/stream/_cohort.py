"""Series of the same age, which move on together, and the estimators that they run.

The columns of a wide block share its rows, and are one cohort. A series gets another age where it
has rows of its own: in a long table, or with `gaps="close"`. Its cohort then splits.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from xhurst import kernels
from xhurst._types import Floats, Ints
from xhurst.analysis.method_options import LocalOptions
from xhurst.chunks.plan import workers
from xhurst.engine.blocks import Chunk
from xhurst.engine.cells import Segments
from xhurst.estimators.auto.in_windows import LocalAuto
from xhurst.estimators.block import BlockRatio
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import LocalEstimator
from xhurst.inference.alarms import Alarm
from xhurst.labels.time.clock import Clock, Progress
from xhurst.stream._auto import Learnt, LiveAuto
from xhurst.stream._live import History, LiveSums


class Age(NamedTuple):
    """All that the series of a cohort have in common."""

    seen: int = 0  # positions, which count absent samples that are bridged
    clock: Clock | None = None
    breaks: tuple[int, ...] = ()  # the first position after each gap in the history
    eps: float = 0.0  # the precision of the coarsest samples so far


@dataclass(frozen=True)
class Estimators:
    """What a stream with some settings runs on each block."""

    settings: dict[str, Any]
    breaks: tuple[int, ...]
    eps: float

    @staticmethod
    def of(
        settings: dict[str, Any], breaks: tuple[int, ...] = (), eps: float = 0.0
    ) -> "Estimators":
        """Return those of the last tick if nothing has changed, since planning them is slow."""
        return _estimators(tuple(settings.items()), breaks, eps)

    @cached_property
    def options(self) -> LocalOptions:
        return LocalOptions(**{name: self.settings[name] for name in LocalOptions.__annotations__})

    @cached_property
    def local(self) -> LocalEstimator:
        settings, robust = self.settings, self.options.default_variance == "robust"
        increments = Increments(
            kind=settings["kind"],
            scale=settings["scale"],
            breaks=np.array(self.breaks, np.int64),
            eps=self.eps,
            bridge=settings["gaps"] == "bridge",
        )
        return self.options.estimator(increments, settings["window"], level=0.95, robust=robust)

    @cached_property
    def auto(self) -> LiveAuto | None:
        return LiveAuto(self.local) if isinstance(self.local, LocalAuto) else None

    @cached_property
    def alarm(self) -> Alarm | None:
        period = self.settings.get("alarm")
        return Alarm(self.local.increments, period) if period else None

    @property
    def fields(self) -> tuple[str, ...]:
        return "H", "stderr", "pairs", "flag", "H_mean", *["alarm"] * bool(self.alarm)

    @cached_property
    def window_reach(self) -> int:
        """How many samples they need before a block, but for the learning of "auto"."""
        for_mean = self.settings["segment"] + self.local.increments.pair_reach
        return max(self.local.halo[0], for_mean, self.alarm.reach if self.alarm else 0)

    @cached_property
    def reach(self) -> int:
        """How many samples the stream remembers."""
        return max(self.window_reach, self.auto.reach if self.auto else 0)

    def blank_memory(self, series: int) -> dict[str, Floats]:
        """Return what they keep beside the samples, for series that have had none."""
        memory = {"carry": np.zeros((2, series))}  # the sum and the count behind H_mean
        if self.alarm:
            memory["alarm"] = np.zeros((self.alarm.rows, series))
        return memory | (self.auto.blank_memory(series) if self.auto else {})


@lru_cache(maxsize=256)
def _estimators(
    settings: tuple[tuple[str, Any], ...], breaks: tuple[int, ...], eps: float
) -> Estimators:
    return Estimators(dict(settings), breaks, eps)


@dataclass(frozen=True, kw_only=True)
class Cohort:
    """Arrays have the series along their last axis."""

    series: Ints  # their places in the stream's roster, in rising order
    age: Age
    history: History
    memory: dict[str, Floats]
    # These two only save time.
    live: LiveSums = field(default_factory=LiveSums)
    learnt: Learnt | None = None

    @classmethod
    def blank(cls, series: Ints, age: Age, estimators: Estimators) -> "Cohort":
        """Return series whose samples have all been missing."""
        history = History.of(np.full((min(age.seen, estimators.reach), len(series)), np.nan))
        memory = estimators.blank_memory(len(series))
        return cls(series=series, age=age, history=history, memory=memory)

    @property
    def seen(self) -> int:
        return self.age.seen

    @property
    def mean_so_far(self) -> Floats:
        with np.errstate(invalid="ignore"):
            return np.divide(*self.memory["carry"])

    def select(self, which: Ints) -> "Cohort":
        learnt = self.learnt and self.learnt._replace(odds=self.learnt.odds[:, which])
        return Cohort(
            series=self.series[which],
            age=self.age,
            history=History.of(self.history.rows[:, which]),
            memory={name: y[:, which] for name, y in self.memory.items()},
            learnt=learnt,
        )

    def split(self, groups: NDArray[Any]) -> list["Cohort"]:
        """Part the series that are in different groups, given the group of each."""
        if (groups == groups[0]).all():
            return [self]
        return [self.select(np.flatnonzero(groups == group)) for group in np.unique(groups)]

    def take_in(
        self, x: Floats, progress: Progress, eps: float, settings: dict[str, Any]
    ) -> tuple[dict[str, Floats], "Cohort"]:
        """Return the results at the next rows, and the cohort after them."""
        if not len(x):
            return {}, replace(self, age=self.age._replace(clock=progress.clock))
        rows = np.arange(len(x)) + (0 if progress.absent is None else progress.absent.cumsum())
        breaks = (*self.age.breaks, *(self.seen + rows[progress.after_gap.nonzero()]).tolist())
        estimators = Estimators.of(settings, breaks, max(eps, self.age.eps))
        if bridged := rows[-1] >= len(x):
            x, given = np.full((rows[-1] + 1, x.shape[1]), np.nan), x
            x[rows] = given
        fields, after = self._advance(x, estimators)
        if bridged:
            if estimators.alarm:
                # An alarm that falls on an absent row is given at the next one.
                alarms = fields["alarm"]
                alarms[rows] = np.add.reduceat(alarms, np.append(0, rows[:-1] + 1))
            fields = {name: y[rows] for name, y in fields.items()}
        seen = self.seen + len(x)
        recent = breaks[bisect_left(breaks, seen - estimators.reach) :]
        return fields, replace(after, age=Age(seen, progress.clock, recent, estimators.eps))

    def _advance(self, x: Floats, estimators: Estimators) -> tuple[dict[str, Floats], "Cohort"]:
        """Run the batch estimators on the next positions, with the history as their halo."""
        local, past, start = estimators.local, self.history.rows, self.seen
        chunk = Chunk([(start, x), (start - len(past), past)], 0, start, start + len(x), workers())
        history = self.history.followed_by(x, keep=estimators.reach)
        run_live = partial(self.live.run, chunk=chunk, before=self.history, after=history)
        memory: dict[str, Floats] = {}
        with kernels.enabled(kernels.is_large(x.size)):
            if estimators.auto:
                found, memory, learnt = estimators.auto.run(
                    chunk, self.memory, self.learnt, run_live
                )
            else:
                found, learnt = run_live(local), None
            fields = dict(zip(local.field_names, found, strict=True))
            fields["H_mean"], memory["carry"] = _mean_so_far(
                local.increments, estimators.settings["segment"], chunk, self.memory["carry"]
            )
            if estimators.alarm:
                fields["alarm"], memory["alarm"] = estimators.alarm.run(chunk, self.memory["alarm"])
        fields = {name: fields[name] for name in estimators.fields}
        return fields, replace(self, history=history, memory=memory, learnt=learnt)


def merged(cohorts: Iterable[Cohort]) -> tuple[Cohort, ...]:
    """Join the cohorts that are of the same age."""
    by_age: dict[Age, list[Cohort]] = {}
    for cohort in cohorts:
        by_age.setdefault(cohort.age, []).append(cohort)
    return tuple(map(_joined, by_age.values()))


def _joined(cohorts: Sequence[Cohort]) -> Cohort:
    if len(cohorts) == 1:
        return cohorts[0]
    return Cohort(
        series=np.sort(np.concatenate([cohort.series for cohort in cohorts])),
        age=cohorts[0].age,
        history=History.of(histories(cohorts)),
        memory=memories(cohorts),
    )


def histories(cohorts: Sequence[Cohort]) -> Floats:
    """Put the histories side by side in the order of the series. Short ones begin with NaN."""
    kept = max(len(cohort.history.rows) for cohort in cohorts)
    columns = _columns(cohorts)
    out = np.full((kept, sum(map(len, columns))), np.nan)
    for cohort, own in zip(cohorts, columns, strict=True):
        out[kept - len(cohort.history.rows) :, own] = cohort.history.rows
    return out


def memories(cohorts: Sequence[Cohort]) -> dict[str, Floats]:
    """Do the same for the memories. Short ones end with zeros, for the sums that are to come."""
    columns = _columns(cohorts)
    out: dict[str, Floats] = {}
    for name in cohorts[0].memory:
        parts = [cohort.memory[name] for cohort in cohorts]
        out[name] = np.zeros((max(map(len, parts)), sum(map(len, columns))))
        for part, own in zip(parts, columns, strict=True):
            out[name][: len(part), own] = part
    return out


def _columns(cohorts: Sequence[Cohort]) -> list[Ints]:
    series = np.sort(np.concatenate([cohort.series for cohort in cohorts]))
    return [np.searchsorted(series, cohort.series) for cohort in cohorts]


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
