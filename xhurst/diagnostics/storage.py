"""The test for chunks that would not let a call work in bounded memory."""

from typing import Any

from xhurst.chunks.plan import Array, find_archive
from xhurst.diagnostics.evidence import Evidence, Finding
from xhurst.labels.containers import Member


def archive(e: Evidence) -> Finding:
    return archive_in(e.subject.member, e.subject.values, e.assumptions.window) or False


def archive_in(member: Member, values: Array, window: int | None) -> dict[str, Any] | None:
    """Return the values for the rule's text, if a variable is stored a few time steps at a time."""
    dims = member.data.dims
    if found := find_archive(values, dims.index(member.dim), window):
        return {"held": found.held, "chunks": {dims[i]: n for i, n in found.chunks.items()}}
    return None
