"""How rough is a time series, and when does that change?

Importing the package adds the `.hurst` accessor to xarray's DataArray, Dataset and DataTree.
"""

from xhurst import accessor, nulls, plot, simulate  # noqa: F401
from xhurst._version import __version__
from xhurst._warnings import HurstWarning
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
from xhurst.analysis.pvalues import adjust_pvalues
from xhurst.analysis.scaling import scaling
from xhurst.analysis.selection import select_window
from xhurst.analysis.trend import trend
from xhurst.stream import Stream

__all__ = [
    "HurstWarning",
    "Stream",
    "__version__",
    "adjust_pvalues",
    "anomalies",
    "changes",
    "compare",
    "constancy_test",
    "despike",
    "dfa",
    "goodness_of_fit",
    "integrated",
    "local",
    "nulls",
    "overall",
    "plot",
    "rescaled_range",
    "scaling",
    "select_window",
    "simulate",
    "trend",
]
