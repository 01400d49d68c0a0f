"""`dfa` and `rescaled_range`: the classical estimates, from windows of several lengths."""

import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from xhurst.analysis import options
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import (
    DataOptions,
    analyse,
    read_variables,
    summarise_and_check,
    with_flags,
)
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import Array, along
from xhurst.diagnostics.scores import Assumptions
from xhurst.estimators.fluctuation.curves import (
    DEFAULT_SCALES,
    MIN_WINDOWS,
    FluctuationEstimator,
    default_scales,
)
from xhurst.estimators.fluctuation.detrended import MAX_ORDER, Detrended
from xhurst.estimators.fluctuation.rescaled import MIN_SCALE, RescaledRange
from xhurst.estimators.registry import Distortion, require_spacing
from xhurst.labels.containers import Data

_MAX_Q = 1000


def dfa(
    data: Data,
    dim: Hashable | None = None,
    *,
    scales: Iterable[Span] | None = None,
    order: int = 2,
    q: float | Iterable[float] = 2,
    kind: str = "path",
    gaps: str = "auto",
) -> Any:
    """Run detrended fluctuation analysis (Peng et al. 1994; Kantelhardt et al. 2002).

    The profile is cut into windows from both ends, and a polynomial is taken out of each. What is
    left grows as the window's length to the power `alpha`, which estimates H. Use this to compare
    with published values: `overall` is more precise, and has error bars.

    Parameters
    ----------
    data, dim, gaps
        As in `local`. Windows that hold a missing value or a gap are left out, also with
        ``"bridge"``, which only counts absent rows as missing. ``"close"`` joins the rows.
    scales : iterable of int or duration, optional
        The lengths of the windows, each at least `order` + 2 samples. `alpha` is fitted to all
        that have a value. By default there are eight to a decade, from 10 to a quarter of the
        series and at most 31,623, and each needs 8 windows.
    order : {1, 2, 3}
        The degree of the polynomial.
    q : float or iterable of float
        The power in the mean over windows. Several add the dimension ``q``. 0 gives the geometric
        mean. For q ≤ 0, flat windows are left out, and flagged.
    kind : {"path", "price", "noise"}
        The profile is the path, the logarithm of the price, or the running sum of the noise. Tools
        that always sum their input match ``"noise"``.

    Returns
    -------
    Dataset or DataTree
        ``fluctuation`` along ``scale``, in the unit of the data; its slope ``alpha``; the number
        of ``windows`` at each scale; and ``flag``.

    Examples
    --------
    >>> import xhurst
    >>> noise = xhurst.simulate.fgn(50_000, 0.7, seed=1)
    >>> result = noise.hurst.dfa(kind="noise", scales=[10, 100, 1000])
    >>> print(f"{result.alpha:.1f}", result.windows.values)
    0.7 [10000  1000   100]
    """
    order, powers, several = options.integer("order", order, 1, MAX_ORDER), *_powers(q)
    require_spacing("dfa", gaps)
    variables = read_variables(data, dim, DataOptions(kind, 1, gaps))
    lengths = _Scales.read(scales, order + 2, variables)

    def analysis(variable: Variable) -> Outcome:
        estimator = Detrended(
            increments=variable.increments,
            n=variable.n,
            scales=lengths.of(variable),
            by_default=lengths.given is None,
            order=order,
            q=powers,
        )
        found, assumptions = _measure(variable, estimator)
        F, alpha = found.pop("curve"), found.pop("slope")
        coords = _scale_coordinate(estimator)
        if several:
            coords["q"] = "q", list(powers), {"long_name": "power of the mean", "units": "1"}
        else:
            F, alpha = F[along(variable.axis + 1, 0)], alpha[along(variable.axis, 0)]
        return Outcome(
            fields={"fluctuation": F, "alpha": alpha} | found,
            settings={"scale": None, "order": order, "q": None if several else powers[0]},
            assumptions=assumptions,
            dims=tuple(coords),
            field_dims={"alpha": ("q",) * several, "windows": ("scale",), "flag": ()},
            coords=coords,
        )

    return analyse(data, variables, analysis, lengths.given or ())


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
    require_spacing("rescaled_range", gaps)
    variables = read_variables(data, dim, DataOptions(kind, 1, gaps))
    lengths = _Scales.read(scales, MIN_SCALE, variables, overlap=int(kind != "noise"))

    def analysis(variable: Variable) -> Outcome:
        estimator = RescaledRange(
            increments=variable.increments,
            n=variable.n,
            scales=lengths.of(variable),
            by_default=lengths.given is None,
            corrected=corrected,
        )
        found, assumptions = _measure(variable, estimator)
        curve = found.pop("curve")[along(variable.axis + 1, 0)]
        H = found.pop("slope")[along(variable.axis, 0)]
        return Outcome(
            fields={"rescaled_range": curve, "H": H} | found,
            settings={"scale": None, "corrected": corrected},
            assumptions=assumptions,
            dims=("scale",),
            field_dims={"H": (), "flag": ()},
            coords=_scale_coordinate(estimator),
        )

    return analyse(data, variables, analysis, lengths.given or ())


@dataclass(frozen=True, kw_only=True)
class _Scales:
    """The `scales` of a call."""

    given: list[Span] | None
    least: int
    overlap: int  # how many samples a window holds beyond its scale
    common_length: int | None  # that sets the default for all series, if they are closed up

    @classmethod
    def read(
        cls, scales: Iterable[Span] | None, least: int, variables: list[Variable], overlap: int = 0
    ) -> "_Scales":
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


def _scale_coordinate(estimator: FluctuationEstimator) -> dict[str, Any]:
    attrs = {"long_name": "window length in samples", "units": "1"}
    return {"scale": ("scale", list(estimator.scales), attrs)}


def _measure(
    variable: Variable, estimator: FluctuationEstimator
) -> tuple[dict[str, Array], Assumptions]:
    """Return the estimator's results, and what it assumes."""
    assumptions = Assumptions(allows_for=Distortion.ANY, fluctuation=estimator)
    # The first few lags show a wrong kind or an outlier, and more would add half to the time.
    max_lag = min(16, max(1, variable.n // 16))
    sums, flag = summarise_and_check(variable, assumptions, estimator.moments, max_lag=max_lag)
    return with_flags(variable.finish(estimator.finish, sums, estimator.shapes), flag), assumptions


def _powers(q: Any) -> tuple[tuple[float, ...], bool]:
    """Return the powers, and whether they came as a list."""
    q = q.item() if getattr(q, "ndim", None) == 0 else q
    several = not isinstance(q, numbers.Number | str) and np.iterable(q)
    powers = options.listed("q", q) if several else [q]
    real = all(isinstance(p, numbers.Real) and not isinstance(p, bool) for p in powers)
    if not real or not all(abs(p) <= _MAX_Q for p in powers) or len(set(powers)) < len(powers):
        raise ValueError(
            f"q={q!r} must be a number from −{_MAX_Q} to {_MAX_Q}, or list some, once each."
        )
    return tuple(map(float, powers)), several
