"""Local estimates for data that keeps arriving."""

from xhurst.stream._stream import Stream

__all__ = ["Stream"]
