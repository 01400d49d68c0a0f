"""Unevenly spaced samples: another way to fill the sums in cells, for the same fits and tests."""

from xhurst.estimators.increments import Increments
from xhurst.estimators.methods import METHODS, Method
from xhurst.estimators.uneven import local, overall, segments

UNEVEN = {
    "multiscale": Method(
        local=local.LocalUnevenMultiscale,
        overall=overall.MULTISCALE,
        segments=segments.UnevenMultiscaleSegments,
    ),
    "nugget": Method(local=local.LocalUnevenNugget, overall=overall.NUGGET),
    "auto": Method(
        local=local.LocalUnevenAuto, overall=overall.AUTO, segments=segments.UnevenAutoSegments
    ),
}


def estimators(method: str, increments: Increments) -> Method:
    """Return a method's estimators for even samples, or for uneven ones."""
    return (METHODS if increments.outline is None else UNEVEN)[method]
