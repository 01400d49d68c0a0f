"""The automatic method in a stream: its two passes, each taken as far as the samples have come.

The first pass adds each of its cells, once that is complete, to the sums between two marks. The
marks grow geometrically, so a stream of n samples keeps some 2 log₂ n sums. The second pass fits
the window at the end of each of its own cells, and that fit holds until the next. So most ticks
only count pairs.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from xhurst import kernels
from xhurst._types import Floats
from xhurst.engine.blocks import Block, Chunk, Output, map_blocks
from xhurst.estimators.auto.in_windows import LocalAuto
from xhurst.estimators.cells import EvenGrid
from xhurst.estimators.increments import Differences
from xhurst.estimators.local import LocalErrors, LocalEstimate, LocalEstimator, local_report


class Learnt(NamedTuple):
    """The odds of the distortions at one stage. They follow from the sums, and are not saved."""

    stage: int
    odds: Floats


@dataclass(frozen=True)
class LiveAuto:
    """Its memory is "learning", the sums between the marks, and "fit", that of the last cell."""

    local: LocalAuto

    @property
    def reach(self) -> int:
        """How many samples it needs before a block. The first pass has the longest lags."""
        learning = self.local.learning
        return max(self.local.halo[0], learning.by_cell.reach[0] + learning.cells.length)

    def blank_memory(self, series: int) -> dict[str, Floats]:
        return {
            "learning": np.zeros((self.local.learning.by_cell.fields, series)),
            "fit": np.full((self.local.fields_per_cell, series), np.nan),
        }

    def run(
        self,
        chunk: Chunk,
        memory: dict[str, Floats],
        learnt: Learnt | None,
        run_live: Callable[[LocalEstimator], Sequence[Floats]],
    ) -> tuple[Sequence[Floats], dict[str, Floats], Learnt | None]:
        """Return the fields of `local` at the chunk's samples, the new memory, and the odds."""
        local, step, series = self.local, self.local.period, memory["fit"].shape[1]
        ends = range((chunk.start // step + 1) * step, chunk.stop + 1, step)
        fits = memory["fit"][:, None]
        # However short a tick is, the passes read the history, and that may be worth compiling for.
        with kernels.enabled(kernels.is_large((self.reach + chunk.stop - chunk.start) * series)):
            sums = self._add_cells(chunk, memory["learning"])
            if ends:
                stages = self._learn(ends, sums, learnt)
                fits, learnt = np.hstack([fits, self._fit(chunk, ends, stages)]), stages[-1]
        x, pairs, flats = run_live(PairCounts.of(local))
        cell = np.arange(chunk.start + 1, chunk.stop + 1) // step - chunk.start // step
        H, variance, mean_square = fits[:, cell]
        estimate = LocalEstimate(H, pairs, np.isnan(H), LocalErrors(variance, mean_square, flats))
        with kernels.enabled(False), np.errstate(all="ignore"):
            found = local_report(estimate, x, local.min_periods, local.quantile, local.clip)
        return found, {"learning": sums, "fit": fits[:, -1].copy()}, learnt

    def _add_cells(self, chunk: Chunk, sums: Floats) -> Floats:
        """Add the cells of the first pass that end in the chunk."""
        learning = self.local.learning
        length, by_cell = learning.cells.length, learning.by_cell
        first, stop = chunk.start // length, chunk.stop // length
        if first == stop:
            return sums
        cells = by_cell.run(replace(chunk, start=first * length, stop=stop * length))
        interval = np.searchsorted(learning.marks, np.arange(first, stop), "right") - 1
        added = max((interval[-1] + 1) * by_cell.fields - len(sums), 0)
        intervals = np.pad(sums, [(0, added), (0, 0)]).reshape(-1, by_cell.fields, sums.shape[1])
        # They are added one by one, so that the size of the blocks cannot matter.
        for i, cell in zip(interval, cells.swapaxes(0, 1), strict=True):
            intervals[i] += cell
        return intervals.reshape(-1, sums.shape[1])

    def _learn(self, ends: range, sums: Floats, known: Learnt | None) -> list[Learnt]:
        """Return each stage that the windows with these ends need."""
        learning = self.local.learning
        intervals = sums.reshape(-1, learning.by_cell.fields, sums.shape[1])
        first, last = learning.stage_at(np.array([ends[0], ends[-1]])).tolist()
        stages = [known] if known and known.stage == first else []
        with np.errstate(all="ignore"):
            for stage in range(first + len(stages), last + 1):
                stages.append(Learnt(stage, learning.learnt_at(stage, intervals)))
        return stages

    def _fit(self, chunk: Chunk, ends: range, stages: list[Learnt]) -> Floats:
        """Return the fits to the windows with these ends, as (field, window, series)."""
        local, grid = self.local, EvenGrid(self.local)
        fit = partial(local.fit_windows, first_stage=stages[0].stage)

        def on_block(block: Block) -> list[list[Floats]]:
            return [grid.fitted(Differences(local.increments, block), fit)]

        (fits,) = map_blocks(
            on_block,
            replace(chunk, parameters=np.concatenate([stage.odds for stage in stages])),
            range(ends.start - 1, ends.stop - 1, ends.step),
            halo=local.halo,
            outputs=[Output(local.fields_per_cell)],
            period=local.period,
        )
        return fits


@dataclass(frozen=True, kw_only=True)
class PairCounts(LocalEstimator):
    """The part of a result that changes at every sample: that sample, and the window's pairs."""

    @classmethod
    def of(cls, local: LocalEstimator) -> "PairCounts":
        settings = {field.name: getattr(local, field.name) for field in fields(cls)}
        return cls(**settings)

    @property
    def field_names(self) -> tuple[str, ...]:
        return "x", "pairs", "flats"

    def estimate(self, chi: Differences) -> LocalEstimate:
        raise NotImplementedError("Counts give no estimate.")

    def fields(self, chi: Differences) -> Sequence[Floats]:
        pairs, block = chi.pairs(), chi.block
        counts = (self.window.count(y, block) for y in (pairs.count, pairs.flat))
        return [block.at_wanted(chi.x), *counts]
