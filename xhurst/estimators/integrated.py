"""The integrated estimator 𝓗(t): running sums of the terms, and what is reported from them."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Slots
from xhurst.engine.sweeps import Sweep, sweep
from xhurst.engine.tiles import Block, Tile
from xhurst.estimators.flags import Flag, unstable
from xhurst.estimators.report import quantile
from xhurst.estimators.terms import Terms, freedom

FIELDS = ("integral", "stderr", "lower", "upper", "coverage", "flag")


class Running(NamedTuple):
    """Running sums over N, which are NaN until their first term."""

    integral: Floats  # of the terms
    coverage: Floats  # of 1 for each
    variance: Floats  # of each term's
    empirical: Floats  # of 1 for each segment whose variance is a robust one
    flats: Floats  # of marks for flat pairs
    zeros: Floats  # of marks for dropped zeros


@dataclass(frozen=True, kw_only=True)
class Integrated:
    """The estimator with its settings resolved. `level` is None where only 𝓗 is wanted."""

    terms: Terms
    robust: bool
    level: float | None

    @property
    def width(self) -> int:
        """How many fields of Running to find. A pilot is checked even where only 𝓗 is wanted."""
        return len(Running._fields) if self.level else 2 if self.terms.has_pilot else 1

    @property
    def _pad(self) -> int:
        # A variance reaches two segments to each side, and a tail one more to the left.
        return 3 if self.level else 1

    @property
    def halo(self) -> tuple[int, int]:
        before, after = self.terms.halo
        m = self.terms.segments.length
        return before + (self._pad + 1) * m, after + self._pad * m

    def run(self, block: Block, origin: int = 0, step: int = 1) -> Floats:
        """Return the running sums at every position, which start anew at the block."""
        assert step == 1
        segments = self.terms.segments
        start = block.start - (block.start - segments.first) % segments.length
        job = Sweep(
            work=lambda tile: self._work(tile, block.start),
            fields=self.width,
            halo=self.halo,
            start=start,
            stop=block.stop,
            origin=block.start,
            length=block.stop - block.start,
            period=math.lcm(segments.length, self.terms.period),
            margin=segments.length,
            light=self.width == 1 and self.terms.light,
            cumulative=True,
        )
        return sweep(block, job)

    def _work(self, tile: Tile, start: int) -> list[Floats]:
        segments = self.terms.segments
        slots = Slots(segments, tile, self._pad)
        summary, y = self.terms.evaluate(tile, slots)
        if start > max(segments.first, tile.starts.item(0, 0)):
            # The block begins within a segment.
            head = tile.skip + segments.length
            np.copyto(y[:, :head], np.nan, where=tile.before(start, head))
        share = np.where(summary.pairs > 0, 1 / segments.positions, np.nan)
        sums = [(y, share * summary.mean if self.terms.per_segment else share)]
        if self.width > 1:
            sums.append((marks := y * 0 + 1, share))
        if self.level:
            variance, empirical = self.terms.variance(summary, self.robust)
            sums += [(marks, share * variance), (marks, share * empirical / summary.pairs)]
            every, flag = np.where(tile.before(start), np.nan, 1.0), summary.flag.astype(np.int16)
            sums += [(every, 1.0 * (flag & bit)) for bit in (Flag.FLAT, Flag.ZEROS_DROPPED)]
        outs = [y, *(tile.like(f"running {i}") for i in range(1, self.width))]
        return [slots.accumulate(*terms, out) for terms, out in zip(sums, outs, strict=True)]

    def finish(self, sums: Floats) -> tuple[list[Floats], bool]:
        """From the running sums of the whole series, return FIELDS, and whether a pilot failed."""
        N, (integral, *others) = self.terms.segments.positions, sums
        failed = np.zeros((), bool)
        if self.terms.has_pilot:
            coverage, *_ = others
            failed = unstable(N * integral, N * coverage, self.terms.increments.scale)
        if not self.level:
            return [integral], bool(failed.any())
        _, coverage, variance, empirical, flats, zeros = Running(*sums)
        stderr, empty = np.sqrt(variance / N), np.isnan(integral)
        half = stderr * quantile(self.level, freedom(N * empirical) if self.robust else None)
        flag = Flag.TOO_FEW_PAIRS.where(empty) | Flag.FLAT.where(empty & (flats > 0))
        flag |= Flag.ZEROS_DROPPED.where(zeros > 0) | Flag.UNSTABLE_PILOT.where(failed)
        coverage = np.where(empty, 0.0, np.minimum(coverage, 1))
        fields = [integral, stderr, integral - half, integral + half, coverage, flag.astype(float)]
        return fields, bool(failed.any())
