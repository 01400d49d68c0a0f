"""The one way in which kernels are compiled."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# No `parallel`: it can abort the process under Dask's threads. Of `fastmath`, only fused
# multiply-adds: the rest would remove the checks for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _helpers_digest() -> str:
    sources = [path.read_bytes() for path in sorted(Path(__file__).parent.glob("core/*.py"))]
    return f"{zlib.crc32(b''.join(s for s in sources if b'@inline' in s or b'@_intrinsic' in s)):x}"


_HELPERS = _helpers_digest()


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk where a folder is writable."""
    # numba watches only a kernel's own file, and would keep code with another file's old helpers.
    function.__qualname__ += f"_{_HELPERS}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(F, numba.njit(**_OPTIONS)(function))


def inline(function: F) -> F:
    """Mark a helper that is compiled into the kernels that call it. It cannot allocate."""
    # Without numba's runtime, which would count references to its arrays at every sample.
    return cast(F, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))
