"""The package's one warning category."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType


class HurstWarning(UserWarning):
    """The call ran, but its result probably does not mean what you expect."""

    __module__ = "xhurst"


_given: ContextVar[set[str] | None] = ContextVar("given", default=None)


@contextmanager
def once() -> Iterator[None]:
    """Give each warning only once, for a call that runs several analyses."""
    token = _given.set(set())
    try:
        yield
    finally:
        _given.reset(token)


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    if (given := _given.get()) is not None:
        if message in given:
            return
        given.add(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "xhurst":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, HurstWarning, stacklevel=level)
