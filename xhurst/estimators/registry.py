"""Which method serves which call, on even and uneven samples, and why not where it does not.

The errors, the docstrings' lists of methods and the manual's table all follow this file.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from functools import partial

from xhurst.estimators import block, linearized, log, multiscale, nugget, ratio
from xhurst.estimators.auto.in_segments import AutoSegments
from xhurst.estimators.auto.in_windows import LocalAuto
from xhurst.estimators.auto.whole_series import OverallAuto
from xhurst.estimators.fitted import FittedSegments, FittedSeries, FittedWindows
from xhurst.estimators.increments import Increments
from xhurst.estimators.local import LocalEstimator
from xhurst.estimators.overall import OverallEstimator
from xhurst.estimators.segments import SegmentEstimator
from xhurst.estimators.variogram import Fit

# The weighting of cells that each call needs of a method.
CALLS = {
    "local": "windows",
    "select_window": "windows",
    "Stream": "windows",
    "overall": "series",
    "compare": "series",
    "integrated": "segments",
    "constancy_test": "segments",
    "goodness_of_fit": "segments",
    "changes": "segments",
}
# The calls that no method serves on uneven samples, and why.
EVEN_ONLY = {
    "select_window": "it holds out a fixed number of rows around each target",
    "Stream": "the first lag of uneven samples comes from the whole record",
    "dfa": "its windows are numbers of equal steps",
    "rescaled_range": "its windows are numbers of equal steps",
}


class Distortion(IntEnum):
    """How far the shortest lags may depart from a power law."""

    NONE = 0
    NUGGET = 1
    ANY = 2


@dataclass(frozen=True, kw_only=True)
class Method:
    """A method's estimator for each weighting, and what it assumes of the data.

    On uneven samples, a formula that needs even ones gives way to the method's variogram fit.
    """

    windows: type[LocalEstimator] | None = None
    series: type[OverallEstimator] | None = None
    segments: type[SegmentEstimator] | None = None
    # Why it does not serve a weighting, a call, or "uneven" samples.
    holes: Mapping[str, str] = field(default_factory=dict)
    allows_for: Distortion = Distortion.NONE
    logs: bool = False  # whether it takes logarithms of single pairs

    def in_windows(self, increments: Increments) -> Callable[..., LocalEstimator]:
        assert self.windows is not None
        if increments.evenly_spaced or issubclass(self.windows, FittedWindows):
            return self.windows
        return partial(FittedWindows, fit_variogram=self._fit)

    def in_segments(self, increments: Increments) -> Callable[..., SegmentEstimator]:
        assert self.segments is not None
        if increments.evenly_spaced or issubclass(self.segments, FittedSegments):
            return self.segments
        return partial(FittedSegments, fit_variogram=self._fit)

    @property
    def _fit(self) -> Fit:
        assert self.series is not None
        assert issubclass(self.series, FittedSeries)
        return self.series.fit_variogram


_TWO_LAGS = (
    "it reads only the two shortest lags, which uneven samples have only where they are dense"
)
METHODS = {
    "ratio": Method(
        windows=ratio.LocalRatio,
        series=ratio.OverallRatio,
        holes={
            "segments": 'it is biased in short segments, which "block" corrects',
            "uneven": _TWO_LAGS,
        },
    ),
    "log": Method(
        windows=log.LocalLog,
        series=log.OverallLog,
        segments=log.LogSegments,
        holes={"uneven": _TWO_LAGS},
        logs=True,
    ),
    "block": Method(
        series=block.OverallBlock,
        segments=block.BlockRatio,
        holes={
            "windows": 'it is "ratio" with a correction for short segments',
            "uneven": _TWO_LAGS,
        },
    ),
    "linearized": Method(
        segments=linearized.Linearized,
        holes={
            "windows": 'it only corrects the sum of a pilot estimate, which is "ratio"',
            "series": "its mean over a series is the last value of integrated",
            "changes": "its pilot lags behind a change, and its terms then go astray",
            "uneven": _TWO_LAGS,
        },
    ),
    "multiscale": Method(
        windows=multiscale.LocalMultiscale,
        series=multiscale.OverallMultiscale,
        segments=multiscale.MultiscaleSegments,
    ),
    "nugget": Method(
        windows=nugget.LocalNugget,
        series=nugget.OverallNugget,
        holes={
            "segments": "each of its estimates needs thousands of samples, which few segments have"
        },
        allows_for=Distortion.NUGGET,
    ),
    "auto": Method(
        windows=LocalAuto,
        series=OverallAuto,
        segments=AutoSegments,
        allows_for=Distortion.ANY,
    ),
}


def why_not(call: str, method: str, uneven: bool = False) -> str | None:
    """Return the reason why a method does not serve a call, or None if it does."""
    holes = METHODS[method].holes
    reason = holes.get(call) or holes.get(CALLS[call])
    return reason or (EVEN_ONLY.get(call) or holes.get("uneven") if uneven else None)


def serving(call: str, uneven: bool = False) -> list[str]:
    return [method for method in METHODS if not why_not(call, method, uneven)]


def require(call: str, method: object, gaps: object = "auto") -> None:
    """Raise an error with the reason, unless the method serves the call."""
    uneven = require_spacing(call, gaps)
    choices = ", ".join(map(repr, serving(call, uneven)))
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method={method!r} is not one of {choices}.")
    if reason := why_not(call, method, uneven):
        samples = "" if why_not(call, method) else " on uneven samples"
        raise ValueError(
            f'{call} does not take method="{method}"{samples}, because {reason}: pass one '
            f'of {choices}. For real data, pass method="{serving(call, uneven)[-1]}".'
        )


def require_spacing(call: str, gaps: object) -> bool:
    """Tell whether the samples are to be read as uneven, and raise an error if they cannot be."""
    uneven = isinstance(gaps, str) and gaps == "uneven"
    if uneven and call in EVEN_ONLY:
        raise ValueError(
            f'{call} does not take gaps="uneven", because {EVEN_ONLY[call]}: use local or overall, '
            'or pass gaps="ignore" to count the samples as consecutive.'
        )
    return uneven
