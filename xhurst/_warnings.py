"""The package's one warning category, and one warning for each call."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

_MOST = 3  # remarks in a warning
_OURS = "xhurst", "contextlib"


class HurstWarning(UserWarning):
    """The call ran, but its result probably does not mean what you expect."""

    __module__ = "xhurst"


_remarks: ContextVar[list[str] | None] = ContextVar("remarks", default=None)


@contextmanager
def one_warning() -> Iterator[list[str]]:
    """Collect all that is warned of inside, and give it as one warning, if nothing is raised."""
    if (outer := _remarks.get()) is not None:
        yield outer
        return
    remarks: list[str] = []
    token = _remarks.set(remarks)
    try:
        yield remarks
    finally:
        _remarks.reset(token)
    if remarks:
        more = ["Once these are mended, there is more to see."] * (len(remarks) > _MOST)
        warn(" ".join(remarks[:_MOST] + more))


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (remarks := _remarks.get()) is not None:
        if message not in remarks:
            remarks.append(message)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OURS:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HurstWarning, stacklevel=level)
