"""`overall`: one Hurst exponent per series."""

from collections.abc import Hashable
from typing import Any

from xhurst.analysis.common import options
from xhurst.analysis.common.calls import analyse, prepare
from xhurst.analysis.common.series import Series
from xhurst.chunks.plan import Array
from xhurst.estimators.methods import OVERALL
from xhurst.estimators.overall import Overall
from xhurst.estimators.terms import VARIANCES
from xhurst.labels.containers import Data, Result


def estimate(series: Series, estimator: Overall) -> dict[str, Array]:
    return series.reduce(series.summarise(estimator), estimator.finish, estimator.fields)


def overall(
    data: Data,
    dim: Hashable | None = None,
    *,
    method: str = "ratio",
    variance: str = "robust",
    clip: bool = True,
    full: bool = False,
    level: float = 0.95,
    kind: str = "path",
    scale: int = 1,
    gaps: str = "auto",
) -> Any:
    """Estimate one Hurst exponent for each whole series.

    Parameters
    ----------
    data, dim, clip, full, level, kind, scale, gaps
        As in `local`.
    method : {"ratio", "log", "block", "multiscale"}
        ``"ratio"`` and ``"multiscale"`` pool the squared increments, so where H varies the
        loudest stretch decides; ``"multiscale"`` is the most precise where it does not.
        ``"block"`` and ``"log"`` give the mean of H over time.
    variance : {"robust", "gaussian"}
        ``"robust"`` measures the error from the spread between segments, and holds under heavy
        tails and changing volatility. ``"gaussian"`` assumes fractional Brownian motion.

    Returns
    -------
    DataArray, Dataset or DataTree
        The variables of `local`, without `dim`.

    Examples
    --------
    >>> import xhurst
    >>> noise = xhurst.simulate.fgn(50_000, 0.8, seed=1)
    >>> result = noise.hurst.overall(kind="noise", method="multiscale", full=True)
    >>> print(f"{result.H:.1f} ± {result.stderr:.3f}")
    0.8 ± 0.003
    """
    options.choice("method", method, OVERALL)
    options.choice("variance", variance, VARIANCES)
    clip, wanted = options.switch("clip", clip), options.confidence(full, level)

    def analysis(series: Series) -> Result:
        estimator = OVERALL[method](
            increments=series.increments,
            n=series.n,
            robust=variance == "robust",
            clip=clip,
            level=wanted,
        )
        fields = estimate(series, estimator)
        return series.per_series(fields, method=method, variance=variance, clip=clip, level=wanted)

    return analyse(data, prepare(data, dim, kind, scale, gaps), analysis)
