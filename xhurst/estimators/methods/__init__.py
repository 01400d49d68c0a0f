"""Each value of `method` is a file of formulas in this folder, and an entry in this table."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple

from xhurst.estimators.local import LocalEstimator
from xhurst.estimators.methods import auto, block, linearized, log, multiscale, nugget, ratio
from xhurst.estimators.methods.auto_local import LocalAuto
from xhurst.estimators.methods.auto_segments import AutoSegments
from xhurst.estimators.methods.multiscale_segments import MultiscaleSegments
from xhurst.estimators.overall import OverallMethod
from xhurst.estimators.segments import SegmentMethod, mean_of_segments
from xhurst.estimators.variogram.posterior import posterior_mean
from xhurst.estimators.variogram.sample import Variogram, VariogramFit


class Distortion(IntEnum):
    """How far the shortest lags may depart from a power law."""

    NONE = 0
    NUGGET = 1
    ANY = 2


class Method(NamedTuple):
    """What a method offers to each kind of analysis, and what it assumes of the data."""

    local: type[LocalEstimator] | None = None  # for `local`, `select_window` and `Stream`
    overall: OverallMethod | None = None
    segments: type[SegmentMethod] | None = None  # for `integrated`, the tests and `changes`
    allows_for: Distortion = Distortion.NONE
    fit: Callable[[Variogram], VariogramFit] | None = None  # its curve, if not a plain power law
    logs: bool = False  # whether it takes logarithms of single pairs


METHODS = {
    "ratio": Method(local=ratio.LocalRatio, overall=ratio.OVERALL),
    "log": Method(
        local=log.LocalLog,
        overall=mean_of_segments(log.LogSegments),
        segments=log.LogSegments,
        logs=True,
    ),
    "block": Method(overall=mean_of_segments(block.BlockRatio), segments=block.BlockRatio),
    "linearized": Method(segments=linearized.Linearized),
    "multiscale": Method(
        local=multiscale.LocalMultiscale, overall=multiscale.OVERALL, segments=MultiscaleSegments
    ),
    "nugget": Method(
        local=nugget.LocalNugget,
        overall=nugget.OVERALL,
        allows_for=Distortion.NUGGET,
        fit=nugget.fit_nugget,
    ),
    "auto": Method(
        local=LocalAuto,
        overall=auto.OVERALL,
        segments=AutoSegments,
        allows_for=Distortion.ANY,
        fit=posterior_mean,
    ),
}

LOCAL = {name: method.local for name, method in METHODS.items() if method.local}
OVERALL = {name: method.overall for name, method in METHODS.items() if method.overall}
SEGMENTS = {name: method.segments for name, method in METHODS.items() if method.segments}
