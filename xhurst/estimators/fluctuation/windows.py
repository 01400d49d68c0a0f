"""Cut a block into windows of one length, which follow each other from some origin."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xhurst._types import Floats, Ints
from xhurst.engine.blocks import gather
from xhurst.estimators.increments import Differences


class Windows(NamedTuple):
    """`count` windows of noise or of a path, which begin every `scale` rows from the row `top`."""

    x: Floats
    top: int
    count: int  # type: ignore[assignment]
    scale: int
    is_noise: bool
    eps: float  # the rounding error of a sample, relative to its size
    floor: float  # and its absolute one

    def samples(self, span: int) -> Floats:
        """Return a view of the shape (window, series, sample)."""
        return sliding_window_view(self.x[self.top :], span, axis=0)[:: self.scale][: self.count]

    def rounding(self, samples: Floats) -> Floats:
        """Return the size under which the variation of some samples is only their rounding."""
        a, b = samples[..., 0], samples[..., -1]
        # A line that fills a hole bends by less than this share of its rise.
        bend = 0.0 if self.is_noise else 1e-9 / (samples.shape[-1] - 1)
        return self.eps * (abs(a) + abs(b)) / 2 + bend * abs(b - a) + self.floor


class WindowCutter:
    """Finds the windows that end in some rows of a block."""

    def __init__(self, chi: Differences, rows: range) -> None:
        self._chi, self._rows = chi, range(rows.start, min(rows.stop, chi.block.count))
        starts = chi.block.starts
        self._starts = starts if np.ptp(starts) else starts[:1]

    def cut(self, scale: int, span: int, origin: int) -> tuple[Windows, Ints]:
        """Return the windows of `span` samples, and the position of each column's first one."""
        earliest = np.maximum(self._starts + self._rows.start - span + 1, origin)
        first = earliest + (origin - earliest) % scale
        x, tops = self._chi.x, first - self._starts
        top = int(tops.min())
        count = max((self._rows.stop - span - top) // scale + 1, 0)
        if count and len(tops) > 1:
            # The columns are stretches of a long series, so their windows begin at different rows.
            columns = np.arange(x.shape[1])
            x, top = gather([(0, self._by_column)], columns, tops, (count - 1) * scale + span), 0
        eps, floor, _ = self._chi.rounding
        return Windows(x, top, count, scale, self._chi.is_noise, eps, floor / 4), first

    @cached_property
    def _by_column(self) -> Floats:
        return self._chi.x[: self._rows.stop].T.copy()[..., None]
