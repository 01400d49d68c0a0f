"""How many changes of H there are, and where: from the means of the segments to the fields."""

import math
from dataclasses import dataclass

import numpy as np

from xhurst.engine.arrays import Floats, Ints
from xhurst.estimators.flags import Flag
from xhurst.estimators.terms import Terms, as_summary
from xhurst.inference.constancy import MIN_SEGMENTS
from xhurst.inference.segmentation import PARTS, Found, Rule, segment
from xhurst.inference.verdict import summary_flag

PER_CHANGE = ("change_point", "earliest", "latest")
PER_REGIME = ("H", "stderr")
FIELDS = ("count", *PER_CHANGE, *PER_REGIME, "pairs", "flag")


def usual_length(N: int, k: int) -> int:
    """Return the default length of a segment."""
    return k * max(8, min(16, N // k // 10), 4 * int(math.cbrt(N / k) / 3))


@dataclass(frozen=True, kw_only=True)
class Changes:
    """The search with its settings resolved."""

    terms: Terms
    alpha: float
    most: int
    level: float

    @property
    def sizes(self) -> dict[str, int]:
        """How many numbers each field has for a series."""
        several = dict.fromkeys(PER_CHANGE, self.most) | dict.fromkeys(PER_REGIME, self.most + 1)
        return dict.fromkeys(FIELDS, 1) | several

    @property
    def rule(self) -> Rule:
        # The mean of a shorter regime would be far from normal.
        shortest = max(3, math.ceil(32 * self.terms.increments.scale / self.terms.segments.length))
        return Rule(self.alpha, self.level, max(MIN_SEGMENTS, 2 * shortest), shortest)

    @property
    def places(self) -> dict[str, Ints]:
        """The position that each index stands for, in the fields of labels."""
        terms = self.terms
        # A pair is counted at its last sample, but tells of its centre.
        edges = terms.segments.edges() - 2 * terms.increments.scale
        reach, last = terms.tapers.longest, terms.segments.stop - 1
        parts = edges[0] + np.arange(PARTS * terms.segments.count) * terms.segments.length // PARTS
        return {
            "change_point": np.maximum(parts - 1, 1),
            "earliest": np.maximum(edges[:-1] - reach, 1),
            "latest": np.minimum(edges[1:] + reach, last),
        }

    def finish(self, segments: Floats, totals: Floats) -> list[Floats]:
        """Return the numbers of FIELDS, one after another, for each series."""
        summary, sizes = as_summary(segments), self.sizes
        series = len(summary.mean)
        several = {name: np.full((series, sizes[name]), np.nan) for name in PER_CHANGE + PER_REGIME}
        found = Found(number=np.full(series, np.nan), too_many=np.zeros(series), **several)
        rule = self.rule
        segment(summary.mean, summary.pairs, self.terms.tapers.spread, rule, found)
        few = np.count_nonzero(summary.pairs, axis=1) < rule.fewest
        flag = summary_flag(self.terms, summary, few, np.isnan(found.number))
        flag |= Flag.TOO_MANY_CHANGES.where(found.too_many > 0)
        columns = (column for field in several.values() for column in field.T)
        return [found.number, *columns, summary.pairs.sum(axis=1), flag.astype(float)]
