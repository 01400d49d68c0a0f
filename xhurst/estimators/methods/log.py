"""The log method: H is the mean of y = ½ log₂(χ̃²/χ²), over the pairs that hold no zero."""

import numpy as np

from xhurst.engine.arrays import Floats
from xhurst.engine.fit import Fit
from xhurst.engine.segments import Slots
from xhurst.engine.tiles import Tile
from xhurst.estimators.covariance import tau2
from xhurst.estimators.flags import Flag
from xhurst.estimators.local import Estimate, Local, Predictor
from xhurst.estimators.pairs import Pairs, unbridged_pairs
from xhurst.estimators.short_windows import ShortEstimates
from xhurst.estimators.terms import MeanOfTerms, Summary, Terms


class LocalLog(Local):
    logs = True

    def estimate(self, tile: Tile) -> Estimate:
        pairs = unbridged_pairs(tile, self.increments)
        y, weight = pairs.log_terms()
        support = self.support(tile, weight)
        fit = Fit(tile, self.window, weight, support.needed)
        H = fit.apply(y)
        return Estimate(
            H=H,
            pairs=pairs,
            support=support,
            variance=lambda: tau2(H, self.increments.scale, logs=True) * fit.squared_weights(),
            phi1=lambda: fit.mean_square(pairs.fine * weight),
            flag=lambda: Flag.ZEROS_DROPPED.where(self.anywhere(tile, pairs.weight > weight)),
        )

    def predictor(self, pairs: Pairs, targets: ShortEstimates) -> Predictor:
        y, weight = pairs.log_terms()
        return Predictor(weight, lambda fit: fit.apply(y))


class LogTerms(Terms):
    logs = True

    def evaluate(self, tile: Tile, slots: Slots) -> tuple[Summary, Floats]:
        pairs = unbridged_pairs(tile, self.increments)
        y, weight = pairs.log_terms()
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
