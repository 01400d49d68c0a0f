"""`dfa`: detrended fluctuation analysis."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from xhurst.analysis import fluctuation, options
from xhurst.analysis.options import Span
from xhurst.analysis.outcome import Outcome
from xhurst.analysis.pipeline import DataOptions, analyse, read_variables
from xhurst.analysis.variable import Variable
from xhurst.chunks.plan import along
from xhurst.estimators.fluctuation.detrended import MAX_ORDER, Detrended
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
    variables = read_variables(data, dim, DataOptions(kind, 1, gaps))
    lengths = fluctuation.Scales.read(scales, order + 2, variables)

    def analysis(variable: Variable) -> Outcome:
        estimator = Detrended(
            increments=variable.increments,
            n=variable.n,
            scales=lengths.of(variable),
            by_default=lengths.given is None,
            order=order,
            q=powers,
        )
        found, assumptions = fluctuation.measure(variable, estimator)
        F, alpha = found.pop("curve"), found.pop("slope")
        coords = fluctuation.scale_coordinate(estimator)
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
