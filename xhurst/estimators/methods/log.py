"""The log method: H is the mean of y = ½ log₂(χ̃²/χ²), over the pairs that hold no zero."""

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.segments import Slots
from xhurst.engine.tiles import Tile
from xhurst.estimators.covariance import times_tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.local import Estimate, Local, Predictor
from xhurst.estimators.pairs import Pairs, unbridged_pairs
from xhurst.estimators.short_windows import ShortEstimates
from xhurst.estimators.terms import MeanOfTerms, Summary, Terms


class LocalLog(Local):
    logs = True

    def estimate(self, tile: Tile) -> Estimate:
        pairs = unbridged_pairs(tile, self.increments)
        y, weight = pairs.log_terms(tile)
        support = self.support(tile, weight)
        fit = self.fit(tile, weight, support)
        H, k = fit.apply(y), self.increments.scale

        def flag() -> Floats:
            dropped = self.window.count(tile, pairs.weight - weight, "dropped")
            return (dropped > 0) * float(Flag.ZEROS_DROPPED)

        return Estimate(
            H=H,
            pairs=pairs,
            support=support,
            variance=lambda: times_tau2(fit.squared_weights(), H, tile.kept, k, logs=True),
            phi1=lambda: fit.mean_square(pairs.fine * weight),
            flag=flag,
        )

    def predictor(self, tile: Tile, pairs: Pairs, targets: ShortEstimates) -> Predictor:
        y, weight = pairs.log_terms(tile)
        return Predictor(weight, lambda fit: fit.apply(y))


class LogTerms(Terms):
    logs = True

    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        pairs = unbridged_pairs(tile, self.increments)
        y, weight = pairs.log_terms(tile)
        return summarise_terms(slots, pairs, y, used=weight, logs=weight)


class OverallLog(MeanOfTerms):
    terms = LogTerms
    logs = True


def summarise_terms(
    slots: Slots, pairs: Pairs, y: Floats, *, used: Floats, logs: Floats
) -> tuple[Summary, Floats]:
    """Do as `Terms.evaluate`, given 1 where there is a term, and 1 where it is a log term."""
    count = slots.sum(used)
    flag = Flag.FLAT.where(slots.sum(pairs.flat.astype(float)) > 0)
    flag |= Flag.ZEROS_DROPPED.where(slots.sum(pairs.weight) > count)
    summary = Summary(
        mean=slots.sum(y) / np.maximum(count, 1),
        pairs=count,
        flag=flag.astype(float),
        logs=slots.sum(logs),
        fine=slots.sum(pairs.fine * used),
    )
    return summary, np.where(used > 0, y, np.nan)
