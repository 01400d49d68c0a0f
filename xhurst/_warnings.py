"""The package's one warning category."""

import sys
import warnings
from types import FrameType


class HurstWarning(UserWarning):
    """The call ran, but its result probably does not mean what you expect."""

    __module__ = "xhurst"


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xhurst":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HurstWarning, stacklevel=level)
