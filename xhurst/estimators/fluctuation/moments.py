"""Power means of a measure of windows, kept as logarithms because the powers could overflow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xhurst._types import Bools, Floats


class Moments(NamedTuple):
    """Sums over the complete windows, each of which has a measure v ≥ 0."""

    windows: Floats
    varying: Floats  # the number of those with v > 0
    logs: Floats  # over those, for each power p along the first axis: ln Σ v^p, or Σ ln v if p = 0

    @classmethod
    def of(cls, v: Floats, powers: Sequence[float]) -> "Moments":
        """Sum along the last axis, where NaN stands for no window."""
        varying = v > 0
        count = varying.sum(axis=-1)
        logs = [np.where(count > 0, _log_sum(v, varying, p), -np.inf if p else 0) for p in powers]
        return cls((v >= 0).sum(axis=-1), count, np.array(logs))

    @classmethod
    def unstack(cls, fields: Floats, powers: Sequence[float]) -> "Moments":
        """Split an array whose first axis runs through the scales of each field in turn."""
        fields = fields.reshape(
            2 + len(powers), len(fields) // (2 + len(powers)), *fields.shape[1:]
        )
        return cls(fields[0], fields[1], fields[2:])

    def stack(self) -> Floats:
        return np.concatenate([self.windows[None], self.varying[None], self.logs])

    def log_means(self, powers: Sequence[float], zeros: bool) -> Floats:
        """Return ln (mean v^p)^(1/p) for each p. With `zeros`, flat windows count where p > 0."""
        means = [
            (own - np.log(self.windows if zeros and p > 0 else self.varying)) / p
            if p
            else own / self.varying
            for p, own in zip(powers, self.logs, strict=True)
        ]
        return np.where(self.varying > 0, means, np.nan)


def merge(powers: Sequence[float], first: Floats, second: Floats) -> Floats:
    """Merge the stacked Moments of two stretches of time."""
    a, b = Moments.unstack(first, powers), Moments.unstack(second, powers)
    logs = [
        np.logaddexp(x, y) if p else x + y for p, x, y in zip(powers, a.logs, b.logs, strict=True)
    ]
    merged = Moments(a.windows + b.windows, a.varying + b.varying, np.array(logs))
    return merged.stack().reshape(first.shape)


def _log_sum(v: Floats, varying: Bools, p: float) -> Floats:
    # Windows that are left out are given a value that adds 0 to the sum.
    v = np.where(varying, v, 0.0 if p > 0 else np.inf if p < 0 else 1.0)
    if p == 0:
        return np.log(v).sum(axis=-1)
    if p == 1:
        return np.log(v.sum(axis=-1))
    top = v.max(axis=-1, initial=0) if p > 0 else v.min(axis=-1, initial=np.inf)
    ratios = v / top[..., None] if p > 0 else top[..., None] / v
    return p * np.log(top) + np.log((ratios ** abs(p)).sum(axis=-1))
