"""What `dfa` and `rescaled_range` share: their scales, and their one pass over the data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhurst.analysis import options
from xhurst.analysis.options import Span
from xhurst.analysis.pipeline import summarise_and_check, with_flags
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array
from xhurst.diagnostics.scores import Assumptions
from xhurst.estimators.fluctuation.curves import (
    DEFAULT_SCALES,
    MIN_WINDOWS,
    FluctuationEstimator,
    default_scales,
)
from xhurst.estimators.registry import Distortion


@dataclass(frozen=True, kw_only=True)
class Scales:
    """The `scales` of a call."""

    given: list[Span] | None
    least: int
    overlap: int  # how many samples a window holds beyond its scale
    common_length: int | None  # that sets the default for all series, if they are closed up

    @classmethod
    def read(
        cls, scales: Iterable[Span] | None, least: int, variables: list[Variable], overlap: int = 0
    ) -> "Scales":
        """Check them against the longest variable. A shorter one gets NaN, and stops no other."""
        longest = max(variables, key=lambda variable: variable.n)
        given = None if scales is None else options.listed("scales", scales)
        common_length = longest.n if longest.close else None
        own = cls(given=given, least=least, overlap=overlap, common_length=common_length)
        needed = overlap + (max(own.of(longest)) if given else MIN_WINDOWS * DEFAULT_SCALES[1])
        if longest.n < needed:
            raise ValueError(
                f"In {longest.member.title}, the series have {longest.n} samples along "
                f"{longest.member.dim!r}, and {'these' if given else 'the default'} scales need "
                f"at least {needed:,}: pass shorter scales."
            )
        return own

    def of(self, variable: Variable) -> tuple[int, ...]:
        if self.given is None:
            n = self.common_length or variable.n
            run = self.common_length or np.diff(variable.time.breaks, prepend=0, append=n).max()
            return default_scales(min((n - self.overlap) // MIN_WINDOWS, run - self.overlap))
        counts = options.lags(self.given, variable.time.samples)
        if min(counts) < self.least:
            raise options.UnsuitedError(
                f"scales start at {min(counts)} samples, and a window needs at least {self.least}: "
                "leave the shorter ones out."
            )
        return tuple(counts)


def scale_coordinate(estimator: FluctuationEstimator) -> dict[str, Any]:
    attrs = {"long_name": "window length in samples", "units": "1"}
    return {"scale": ("scale", list(estimator.scales), attrs)}


def measure(
    variable: Variable, estimator: FluctuationEstimator
) -> tuple[dict[str, Array], Assumptions]:
    """Return the estimator's results, and what it assumes."""
    assumptions = Assumptions(allows_for=Distortion.ANY, fluctuation=estimator)
    # The first few lags show a wrong kind or an outlier, and more would add half to the time.
    max_lag = min(16, max(1, variable.n // 16))
    sums, flag = summarise_and_check(variable, assumptions, estimator.moments, max_lag=max_lag)
    return with_flags(variable.finish(estimator.finish, sums, estimator.shapes), flag), assumptions
