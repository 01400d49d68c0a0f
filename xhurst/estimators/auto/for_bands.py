"""The part of the automatic method's error that differs between windows, which bands need.

That is mostly sampling error. The doubt about the distortion is the same in every window, as long
as the distortion is. So where the two halves of a record differ in it, the doubt counts too.
"""

from dataclasses import dataclass, fields, replace

import numpy as np
import scipy

from xhurst._types import Floats
from xhurst.estimators.auto.in_windows import LocalAuto
from xhurst.estimators.auto.learning import _flat_in_H, _generic, _last_octaves
from xhurst.estimators.auto.models import by_distortion
from xhurst.estimators.auto.posterior import distortion_evidence
from xhurst.estimators.cells import WindowVariograms
from xhurst.estimators.fitted import cell_sums
from xhurst.estimators.local import FirstPass, LocalEstimator
from xhurst.estimators.variogram import Variogram

# Tuned, by bands.py. A factor on the sampling variance, which is too low where noise hides changes
# of volatility from the first lag.
SAMPLING_INFLATION = 1.1
# Tuned, by bands.py. The least share of the variance that differs between windows: where the halves
# of the record have one distortion, and where they have not.
MIN_UNSHARED, UNSHARED_IF_CHANGED = 0.3, 0.7
# Tuned, by bands.py. The prior odds that they have not.
ODDS_OF_CHANGE = 0.4


@dataclass(frozen=True, kw_only=True)
class BandedAuto(LocalAuto):
    """Its first pass also finds the `agreement` of each series, as a last parameter."""

    @classmethod
    def like(cls, estimator: LocalEstimator) -> "BandedAuto":
        settings = {field.name: getattr(estimator, field.name) for field in fields(estimator)}
        return replace(cls(**settings), with_sampling=True)

    @property
    def first_pass(self) -> FirstPass:
        return FirstPass(self.learning.sums, self.learning.size + 1, self._learn)

    def fit_windows(self, windows: WindowVariograms, first_stage: int = 0) -> list[Floats]:
        assert windows.parameters is not None
        learnt, agreed = windows.parameters[:, :-1], windows.parameters[:, -1]
        H, variance, mean_square, sampling = super().fit_windows(
            windows._replace(parameters=learnt), first_stage
        )
        least = np.maximum(UNSHARED_IF_CHANGED * chance_of_change(agreed), MIN_UNSHARED)
        least = np.broadcast_to(least, windows.positions.shape).ravel()
        unshared = np.clip(SAMPLING_INFLATION * sampling, least * variance, variance)
        return [H, variance, mean_square, unshared]

    def _learn(self, sums: Floats) -> list[Floats]:
        learning, k = self.learning, self.increments.scale
        intervals = sums.reshape(len(learning.marks) - 1, -1, sums.shape[-1])
        intervals = intervals[::-1] if self.side == "future" else intervals
        middle, end = learning.stages[-1]
        halves = np.stack([intervals[:middle].sum(0), intervals[middle:end].sum(0)], axis=-1)
        longest = learning.marks[end] * learning.cells.length / 2 / 4  # a quarter of a half
        pieces = cell_sums(self.increments).unstack(halves).variogram(k, self.robust, longest)
        return [*learning.finish(sums), agreement(pieces)]


def agreement(halves: Variogram) -> Floats:
    """Return the log Bayes factor for one distortion in both halves, against one in each.

    The variograms are the halves of the first series, then of the second, and so on.
    """
    unit, octave = halves.unit, _last_octaves(halves).reshape(-1, 2).max(axis=1)
    prior = by_distortion(_generic(unit), unit)[octave]
    evidence = distortion_evidence(halves, _flat_in_H(unit), np.repeat(octave, 2))
    first, second = evidence[::2], evidence[1::2]
    factor = np.vecdot(prior, first * second) / (np.vecdot(prior, first) * np.vecdot(prior, second))
    return np.log(np.maximum(np.nan_to_num(factor, nan=1), 1e-30))  # an empty half says nothing


def chance_of_change(agreement: Floats) -> Floats:
    """Return the posterior chance that the distortion differs between the halves."""
    return scipy.special.expit(np.log(ODDS_OF_CHANGE) - agreement)
