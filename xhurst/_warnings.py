"""The package's one warning category, and one warning for each call."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import NamedTuple

MAX_REMARKS = 3  # in one warning
_OWN_MODULES = "xhurst", "contextlib"


class HurstWarning(UserWarning):
    """The call ran, but its result probably does not mean what you expect."""

    __module__ = "xhurst"


class Remark(NamedTuple):
    """A sentence with a cause and a remedy. A warning holds only the first on each topic."""

    topic: str
    text: str
    where: str = ""  # the variables that it is about
    alone: bool = False  # whether it makes all other remarks on the call pointless

    def sentence(self, named: bool = True) -> str:
        if named and self.where:
            return f"In {self.where}, {self.text}"
        return self.text[0].upper() + self.text[1:] if self.where else self.text


_remarks: ContextVar[list[Remark] | None] = ContextVar("remarks", default=None)


@contextmanager
def one_warning() -> Iterator[list[Remark]]:
    """Collect all that is warned of inside, and give it as one warning, if nothing is raised."""
    if (outer := _remarks.get()) is not None:
        yield outer
        return
    remarks: list[Remark] = []
    token = _remarks.set(remarks)
    try:
        yield remarks
    finally:
        _remarks.reset(token)
    if remarks:
        warn(_joined([remark for remark in remarks if remark.alone][:1] or remarks))


def _joined(remarks: list[Remark]) -> str:
    sentences, last = [], ""
    for remark in remarks[:MAX_REMARKS]:
        sentences.append(remark.sentence(named=remark.where != last))
        last = remark.where
    if (more := len(remarks) - MAX_REMARKS) > 0:
        sentences.append(f"{more} more finding{'s' * (more > 1)} not shown.")
    return " ".join(sentences)


def warn(message: str | Remark) -> None:
    """Warn at the user's own line, however deep in the package the cause was found."""
    remark = Remark(message, message) if isinstance(message, str) else message
    if (remarks := _remarks.get()) is not None:
        if all(remark.topic != known.topic for known in remarks):
            remarks.append(remark)
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] in _OWN_MODULES:
        frame, level = frame.f_back, level + 1
    warnings.warn(remark.sentence(), HurstWarning, stacklevel=level)
