"""Classes of curves H(u), as null hypotheses for `xhurst.goodness_of_fit`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from xhurst.analysis import options
from xhurst.analysis.goodness import CurveClass
from xhurst.inference.curves import evaluate
from xhurst.inference.goodness import Null

__all__ = ["Between", "Parametric", "Polynomial"]


class Polynomial(CurveClass):
    """H is a polynomial in time.

    Parameters
    ----------
    degree : int
        The highest power, from 0 to 10.

    Examples
    --------
    >>> import xhurst
    >>> path = xhurst.simulate.ito_mbm(8192, lambda u: 0.8 - 2 * (u - 0.5) ** 2, seed=1)
    >>> bool(path.hurst.goodness_of_fit(xhurst.nulls.Polynomial(2)).pvalue < 0.01)
    False
    """

    def __init__(self, degree: int) -> None:
        self._null = Null("polynomial", options.integer("degree", degree, 0, 10))

    def __repr__(self) -> str:
        return f"Polynomial({self._null.degree})"


class Between(CurveClass):
    """H stays within a range, and is otherwise free.

    Parameters
    ----------
    low, high : float
        The limits, with 0 ≤ low ≤ high ≤ 1.
    """

    def __init__(self, low: float, high: float) -> None:
        if not 0 <= low <= high <= 1:
            raise ValueError(f"Between({low}, {high}) must have 0 ≤ low ≤ high ≤ 1.")
        self._null = Null("between", limits=((float(low), float(high)),))

    def __repr__(self) -> str:
        return f"Between{self._null.limits[0]}"


class Parametric(CurveClass):
    """H is ``function(u, *parameters)`` for some parameters within their bounds.

    The best parameters are searched for numerically in each series, so keep them few.

    Parameters
    ----------
    function : callable
        Takes an array of u in [0, 1] and then each parameter, as for `scipy.optimize.curve_fit`.
    bounds : sequence of (low, high)
        One finite range per parameter.

    Examples
    --------
    >>> import numpy as np, xhurst
    >>> wave = xhurst.nulls.Parametric(lambda u, a, b: a + b * np.sin(6 * u), [(0, 1), (0, 0.5)])
    >>> path = xhurst.simulate.ito_mbm(8192, lambda u: 0.5 + 0.3 * np.sin(6 * u), seed=1)
    >>> bool(path.hurst.goodness_of_fit(wave).pvalue < 0.01)
    False
    """

    def __init__(self, function: Callable[..., Any], bounds: Sequence[tuple[float, float]]) -> None:
        try:
            limits = tuple((float(low), float(high)) for low, high in bounds)
        except (TypeError, ValueError):
            limits = ()
        if not limits or not all(-math.inf < low <= high < math.inf for low, high in limits):
            raise ValueError(f"bounds={bounds!r} must list a finite (low, high) per parameter.")
        # Called once here, so that a mistake shows now and not inside a lazy computation.
        evaluate(function, np.linspace(0.1, 0.9, 5), *np.mean(limits, axis=1))
        self._null = Null("parametric", limits=limits, function=partial(evaluate, function))

    def __repr__(self) -> str:
        return f"Parametric(bounds={list(self._null.limits)})"
