"""The `.hurst` accessor: each method is the function of the same name, with the data filled in."""

import functools
from collections.abc import Callable
from typing import Any, Concatenate, ParamSpec, TypeVar

import xarray as xr

from xhurst.analysis.anomalies import anomalies
from xhurst.analysis.changes import changes
from xhurst.analysis.compare import compare
from xhurst.analysis.constancy import constancy_test
from xhurst.analysis.despike import despike
from xhurst.analysis.fluctuation import dfa, rescaled_range
from xhurst.analysis.goodness import goodness_of_fit
from xhurst.analysis.integrated import integrated
from xhurst.analysis.local import local
from xhurst.analysis.overall import overall
from xhurst.analysis.scaling import scaling
from xhurst.analysis.selection import select_window
from xhurst.analysis.trend import trend
from xhurst.labels.containers import Data
from xhurst.plot._overview import overview

P = ParamSpec("P")
R = TypeVar("R")


def _method(function: Callable[Concatenate[Any, P], R]) -> Callable[Concatenate[Any, P], R]:
    @functools.wraps(function)
    def method(self: "HurstAccessor", /, *args: P.args, **kwargs: P.kwargs) -> R:
        return function(self._data, *args, **kwargs)

    return method


@xr.register_dataarray_accessor("hurst")
@xr.register_dataset_accessor("hurst")
@xr.register_datatree_accessor("hurst")
class HurstAccessor:
    """Hurst exponents of a DataArray, or of every time series in a Dataset or DataTree."""

    def __init__(self, data: Data) -> None:
        self._data = data

    local = _method(local)
    overall = _method(overall)
    integrated = _method(integrated)
    constancy_test = _method(constancy_test)
    changes = _method(changes)
    goodness_of_fit = _method(goodness_of_fit)
    compare = _method(compare)
    trend = _method(trend)
    scaling = _method(scaling)
    dfa = _method(dfa)
    rescaled_range = _method(rescaled_range)
    select_window = _method(select_window)
    anomalies = _method(anomalies)
    despike = _method(despike)
    plot = _method(overview)
