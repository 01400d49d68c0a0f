"""What the local estimators share that are solved only once in each cell of a few rows."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import partial

from xhurst.engine.arrays import Floats
from xhurst.engine.grid import Grid
from xhurst.engine.tiles import Tile
from xhurst.estimators.fused.census import Census, census, pairs_in_windows, pattern
from xhurst.estimators.fused.full import full_about
from xhurst.estimators.local import Estimate, Local
from xhurst.estimators.pairs import pairs_of
from xhurst.estimators.report import Report
from xhurst.estimators.support import mask


class OnGrid(Local):
    """H(t) is smooth, so only the count of pairs and φ₁ are found at every row."""

    @property
    @abstractmethod
    def grid(self) -> Grid: ...

    @abstractmethod
    def solve(self, tile: Tile, cells: Tile, top: int) -> list[Floats]:
        """Return, for the cells from the tile's row `top` on, as many of H, its variance and φ₁
        as are `solved`.
        """

    @property
    @abstractmethod
    def solved(self) -> int: ...

    @property
    @abstractmethod
    def cell_reach(self) -> int:
        """How far before a row the samples lie that the latest cell needs."""

    @property
    def overhang(self) -> int:
        """How far beyond the last sample a cell can still have a value."""
        return 0

    @property
    def alignment(self) -> int:
        return self.grid.step

    @property
    def period(self) -> int:
        # A fit of degree 0 is the same to rounding wherever its blocks start.
        return self.grid.step

    @property
    def light(self) -> bool:
        return self.fuses and self.grid.step > 2

    def lookback(self, start: int, stop: int) -> int:
        cells = self.cell_reach * self.grid.completes(start, stop)
        return max(super().lookback(start, stop), cells)

    def _at_rows(self, tile: Tile) -> list[Floats]:
        return self.grid.solve(tile, partial(self.solve, tile), self.solved, self.overhang)

    def estimate(self, tile: Tile) -> Estimate:
        H, *rest = self._at_rows(tile)
        pairs = pairs_of(tile, self.increments)
        support = self.support(tile, pairs.weight)

        def phi1() -> Floats:
            return self.fit(tile, pairs.weight, support).mean_square(pairs.fine)

        return Estimate(
            H=H,
            pairs=pairs,
            support=support,
            variance=lambda: rest[0],
            phi1=(lambda: rest[1]) if self.solved > 2 else phi1,
        )

    def work(self, tile: Tile) -> Sequence[Floats]:
        if tile.memory or (self.level and not self.fuses):
            return super().work(tile)
        # Long increments can span a gap that the pairs do not show.
        places = [tile.starts] if self.increments.breaks.size else []
        tile = tile.with_pattern(pattern(tile, self.reading(tile)), *places)
        H, *rest = self._at_rows(tile)
        if not self.level:
            pairs = tile.once(
                "pairs", lambda: pairs_in_windows(tile, self.reading(tile), self.window)
            )
            mask(H, self._support(tile, pairs), self.clip, tile.kept)
            return [H]
        reading = self.reading(tile)
        counts = Census(*tile.once("census", lambda: census(tile, reading, self.window)))
        variance, phi1, lower, upper, flag = rest + list(tile.like("report", 6 - self.solved))
        out = Report(H, variance, lower, upper, phi1, counts.pairs, flag)
        job = self.full_job(tile, reading, out, counts.flats)
        full_about(tile, self.window, job, None if self.solved > 2 else counts.mass)
        return out
