"""H from mean squared second differences that are not a power law at their shortest lags.

docs/distortions.md has the formulas.
"""

from xhurst.estimators.variogram.ladder import fit_ladder
from xhurst.estimators.variogram.lags import Fitted, Variogram, longest_lag
from xhurst.estimators.variogram.nugget import fit_nugget

__all__ = ["Fitted", "Variogram", "fit_ladder", "fit_nugget", "longest_lag"]
