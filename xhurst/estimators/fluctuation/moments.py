"""Power means of a measure of windows, in logarithms: the powers themselves could overflow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xhurst.engine.arrays import Floats


class Moments(NamedTuple):
    """Sums over the complete windows, each of which has a measure v ≥ 0."""

    windows: Floats
    varying: Floats  # the count of those with v > 0
    logs: Floats  # over those, for each power p along the first axis: ln Σ v^p, or Σ ln v if p = 0

    @staticmethod
    def width(powers: Sequence[float]) -> int:
        return 2 + len(powers)

    @classmethod
    def of(cls, v: Floats, powers: Sequence[float]) -> "Moments":
        """Sum along the last axis, where NaN is no window."""
        logs, whole = np.empty((len(powers), *v.shape[:-1])), v.min(initial=1) > 0
        if whole:
            windows = count = np.full(v.shape[:-1], float(v.shape[-1]))
        else:
            varying = v > 0
            windows, count = (v >= 0).sum(axis=-1), varying.sum(axis=-1)
        for i, p in enumerate(powers):
            # A stand-in for the windows that are left out, which adds 0 to the sum.
            blank = 0.0 if p > 0 else np.inf if p < 0 else 1.0
            logs[i] = _log_sum(v if whole else np.where(varying, v, blank), p)
        return cls(windows, count, logs)

    def stacked(self) -> Floats:
        return np.concatenate([self.windows[None], self.varying[None], self.logs])

    @classmethod
    def unstacked(cls, fields: Floats) -> "Moments":
        return cls(fields[0], fields[1], fields[2:])

    def merged(self, powers: Sequence[float]) -> "Moments":
        """Merge the sums of parts of the series, which lie along the last axis."""
        some = self.varying > 0
        logs = [
            (np.logaddexp if p else np.add).reduce(np.where(some, own, -np.inf if p else 0), -1)
            for p, own in zip(powers, self.logs, strict=True)
        ]
        return Moments(np.nansum(self.windows, -1), np.nansum(self.varying, -1), np.stack(logs))

    def log_means(self, powers: Sequence[float], zeros: bool) -> Floats:
        """Return ln (mean v^p)^(1/p) for each p. With `zeros`, flat windows count where p > 0."""
        means = [
            (own - np.log(self.windows if zeros and p > 0 else self.varying)) / p
            if p
            else own / self.varying
            for p, own in zip(powers, self.logs, strict=True)
        ]
        return np.where(self.varying > 0, means, np.nan)


def _log_sum(v: Floats, p: float) -> Floats:
    if p == 0:
        return np.log(v).sum(axis=-1)
    if p == 1:
        return np.log(v.sum(axis=-1))
    top = v.max(axis=-1, initial=0) if p > 0 else v.min(axis=-1, initial=np.inf)
    ratios = v / top[..., None] if p > 0 else top[..., None] / v
    ratios **= abs(p)
    return p * np.log(top) + np.log(ratios.sum(axis=-1))
