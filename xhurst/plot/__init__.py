"""Draw the result of an analysis of one series. Needs the `plot` extra.

Each function draws on `ax`, or on matplotlib's current axes, and returns the artists that it added.
Further keywords style the main line. Lazy results are computed, and very long ones are thinned.
"""

from xhurst.plot._overview import overview
from xhurst.plot._results import changes, constancy, fluctuation, integrated, local, scaling
from xhurst.plot._trend import trend

__all__ = [
    "changes",
    "constancy",
    "fluctuation",
    "integrated",
    "local",
    "overview",
    "scaling",
    "trend",
]
