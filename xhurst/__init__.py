"""How rough is a time series, and when does that change?"""

from xhurst._version import __version__
from xhurst._warnings import HurstWarning

__all__ = ["HurstWarning", "__version__"]
