"""What `dfa` and `rescaled_range` share: their scales, their one pass, and their warning."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xhurst._warnings import warn
from xhurst.analysis.common import options
from xhurst.analysis.common.answers import Needs
from xhurst.analysis.common.calls import checks_for, flagged
from xhurst.analysis.common.options import Span
from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import Array, is_lazy
from xhurst.chunks.reduction import Gathered
from xhurst.estimators.fluctuation.curves import (
    USUAL_SCALES,
    USUAL_WINDOWS,
    CurveOfWindows,
    usual_scales,
)
from xhurst.estimators.increments import Allows

NEEDS = Needs(tolerates=Allows.ANYTHING)


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The `scales` of a call."""

    given: list[Span] | None
    least: int
    lead: int  # the samples that a window holds beyond its scale
    shared: int | None  # the length that sets the default for series that are closed up

    @classmethod
    def read(
        cls, scales: Iterable[Span] | None, least: int, prepared: list[Series], lead: int = 0
    ) -> "Scales":
        """Check them against the longest variable: a shorter one gets NaN, and stops no other."""
        longest = max(prepared, key=lambda series: series.n)
        given = None if scales is None else options.listed("scales", scales)
        own = cls(given=given, least=least, lead=lead, shared=longest.n if longest.close else None)
        needed = lead + (max(own.of(longest)) if given else USUAL_WINDOWS * USUAL_SCALES[1])
        if longest.n < needed:
            raise ValueError(
                f"In {longest.member.title}, the series have {longest.n} samples along "
                f"{longest.member.dim!r}, and {'these' if given else 'the default'} scales need "
                f"at least {needed:,}: pass shorter scales."
            )
        return own

    def of(self, series: Series) -> tuple[int, ...]:
        if self.given is None:
            n = self.shared or series.n
            run = n if self.shared else np.diff(series.time.breaks, prepend=0, append=n).max()
            return usual_scales(min((n - self.lead) // USUAL_WINDOWS, run - self.lead))
        counts = options.lags(self.given, series.time.samples)
        if min(counts) < self.least:
            raise ValueError(
                f"scales start at {min(counts)} samples, and a window needs at least {self.least}: "
                "leave the shorter ones out."
            )
        return tuple(counts)


def scale_coordinate(estimator: CurveOfWindows) -> dict[str, Any]:
    attrs = {"long_name": "window length in samples", "units": "1"}
    return {"scale": ("scale", list(estimator.scales), attrs)}


def curve_of(series: Series, estimator: CurveOfWindows) -> dict[str, Array]:
    """Return the fields of the estimator's `Curve`, with their own axes in the place of time."""
    # The first lags tell a wrong kind or an outlier, and the rest would add half to the time.
    checks = replace(checks_for(series, NEEDS), max_scale=min(16, max(1, series.n // 16)))
    axis = series.axis
    own, checked = series.summarise(estimator, checks)
    # Each block's totals are handed over as they are, since adding them would not merge them.
    by_block = Gathered(own.totals, None, own.axis)
    rows = by_block.reduce(estimator.finish, sum(map(math.prod, estimator.shapes.values())))
    fields, start = {}, 0
    for name, shape in estimator.shapes.items():
        stop = start + math.prod(shape)
        field, start = rows[start:stop].reshape(shape + rows.shape[1:]), stop
        fields[name] = np.moveaxis(field, range(len(shape)), range(axis, axis + len(shape)))
    # Series that are being closed up have no labels, and may be in the hands of a Dask worker.
    if not is_lazy(rows) and series.member.data.ndim:
        _warn_of_lost_scales(series, estimator, fields["windows"])
    return flagged(series, fields, checks, checked)


def _warn_of_lost_scales(series: Series, estimator: CurveOfWindows, windows: Array) -> None:
    """The slope is then from other scales than the caller thinks."""
    lost = np.moveaxis(windows, series.axis, -1).reshape(-1, len(estimator.scales)) == 0
    lost = lost[~lost.all(axis=1)]
    # Of the default scales, a series that starts late loses the longest as a matter of course.
    many = 3 * lost.sum(axis=1) > lost.shape[1] if estimator.usual else lost.any(axis=1)
    # Gaps in the stamps shorten the default scales before any is lost.
    suited = len(usual_scales(series.n // USUAL_WINDOWS))
    cut = estimator.usual and series.time.breaks.size and 3 * len(estimator.scales) < 2 * suited
    if cut or 2 * many.sum() > len(many):
        warn(
            "Missing values or gaps leave no window at the longer scales, so the slope is NaN or "
            'from the shorter ones alone: see the result\'s windows, or pass gaps="close" to join '
            "the rows."
        )
