"""`rescaled_range`: Hurst's own estimate."""

from collections.abc import Hashable, Iterable
from typing import Any

from xhurst.analysis import fluctuation, options
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, analyse, read_variables
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import along
from xhurst.estimators.fluctuation.rescaled import MIN_SCALE, RescaledRange
from xhurst.labels.containers import Data


def rescaled_range(
    data: Data,
    dim: Hashable | None = None,
    *,
    scales: Iterable[Span] | None = None,
    corrected: bool = True,
    kind: str = "path",
    gaps: str = "auto",
) -> Any:
    """Estimate H from the rescaled range R/S of the steps, in windows of several lengths.

    Use this to compare with published values: it is biased towards 0.5 where H is not, and
    `overall` is more precise.

    Parameters
    ----------
    data, dim, kind, gaps
        As in `dfa`. The steps are the noise, or the differences of the path or of the log price.
    scales : iterable of int or duration, optional
        The numbers of steps in a window, each at least 3. Windows follow each other from the
        start, and flat ones are left out. The default is that of `dfa`, and each needs 4 windows.
    corrected : bool
        Take H as ½ plus the slope of R/S over its expected value for white noise (Anis and Lloyd
        1976). Otherwise H is the slope of R/S itself, which is too high in short windows.

    Returns
    -------
    Dataset or DataTree
        ``rescaled_range`` along ``scale``, which is the mean of R/S and is never corrected; ``H``;
        the number of ``windows`` at each scale; and ``flag``.

    Examples
    --------
    >>> import xhurst
    >>> noise = xhurst.simulate.fgn(50_000, 0.5, seed=1)
    >>> print(f"{noise.hurst.rescaled_range(kind='noise').H:.1f}")
    0.5
    """
    corrected = options.boolean("corrected", corrected)
    variables = read_variables(data, dim, DataOptions(kind, 1, gaps))
    lengths = fluctuation.Scales.read(scales, MIN_SCALE, variables, overlap=int(kind != "noise"))

    def analysis(variable: Variable) -> Outcome:
        estimator = RescaledRange(
            increments=variable.increments,
            n=variable.n,
            scales=lengths.of(variable),
            by_default=lengths.given is None,
            corrected=corrected,
        )
        found, assumptions = fluctuation.measure(variable, estimator)
        curve = found.pop("curve")[along(variable.axis + 1, 0)]
        H = found.pop("slope")[along(variable.axis, 0)]
        return Outcome(
            fields={"rescaled_range": curve, "H": H} | found,
            settings={"scale": None, "corrected": corrected},
            assumptions=assumptions,
            dims=("scale",),
            field_dims={"H": (), "flag": ()},
            coords=fluctuation.scale_coordinate(estimator),
        )

    return analyse(data, variables, analysis, lengths.given or ())
