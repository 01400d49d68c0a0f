"""The curve that `overall` fits to the lags, in the form that `scaling` has."""

from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np

from xhurst.analysis.common.answers import Answer, Needs
from xhurst.analysis.common.calls import analyse, prepare
from xhurst.analysis.common.series import Series
from xhurst.chunks import plan
from xhurst.engine.arrays import Floats
from xhurst.engine.summaries import Sums
from xhurst.estimators.increments import Allows
from xhurst.estimators.methods import OVERALL
from xhurst.estimators.over_lags import FitOfVariogram
from xhurst.estimators.variogram.lags import MOST_LAGS
from xhurst.labels.containers import Data


def fitted_scaling(
    data: Data,
    dim: Hashable,
    *,
    method: str,
    max_scale: int | None,
    kind: str,
    scale: int,
    gaps: str,
) -> Any:
    """Return what `scaling` should read if the method's curve is true; None for a power law."""
    estimate = OVERALL[method]
    if not issubclass(estimate, FitOfVariogram):
        return None
    lags = [scale << j for j in range(MOST_LAGS - 1)]

    def analysis(series: Series) -> Answer:
        fit = estimate(increments=series.increments, n=series.n, max_scale=max_scale)
        (sums,) = series.summarise(fit)
        slopes = series.reduce(sums, partial(_slopes, fit), [*map(str, lags)])
        return Answer(
            fields={"H": plan.stack([*slopes.values()], series.axis)},
            settings={"method": method},
            needs=Needs(tolerates=Allows.ANYTHING),
            dims=("scale",),
            coords={"scale": lags},
        )

    return analyse(data, prepare(data, dim, kind, scale, gaps, estimate.allows), analysis)


def _slopes(fit: FitOfVariogram, sums: Sums) -> list[Floats]:
    curve = fit.fitted(sums)[0].curve
    curve = np.pad(curve, [(0, MOST_LAGS - len(curve)), (0, 0)], constant_values=np.nan)
    return list(0.5 * np.log2(curve[1:] / curve[:-1]))
