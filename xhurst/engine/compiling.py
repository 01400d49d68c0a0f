"""The one way in which kernels are compiled, and their cache on disk."""

import hashlib
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# No `parallel`: it can abort the process under Dask's threads. Of `fastmath`, only fused
# multiply-adds: the rest would remove the checks for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^ *from (xhurst[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _read(module: str) -> tuple[bytes, list[str]]:
    """Return a module's source, and the names under xhurst that it imports."""
    stem = _ROOT.joinpath(*module.split("."))
    for path in stem.with_suffix(".py"), stem / "__init__.py":
        if path.is_file():
            source, names = path.read_bytes(), []
            for parent, members in _IMPORT.findall(source.decode()):
                names += [parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", members))]
            return source, names
    return b"", []


@cache
def fingerprint(module: str) -> str | None:
    """Hash all that a module's kernels are compiled from; None if there is no source to read."""
    if not _read(module)[0]:
        return None
    seen, waiting = set(), [module]
    while waiting:
        seen.add(name := waiting.pop())
        waiting += set(_read(name)[1]) - seen
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for name in sorted(seen):
        digest.update(_read(name)[0])
    return digest.hexdigest()[:16]


class _Cache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so no fault in it may stop a call."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            # A file that was cut short: start the index anew, so that saving replaces it.
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can leave one's code under the other's signature.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)


def kernel(function: F) -> F:
    """Compile on first use, and cache on disk where a folder is writable."""
    if numba.config.DISABLE_JIT:
        return _uncompiled(function)
    # numba watches only a kernel's own file, and would keep another's old helpers and constants.
    key = fingerprint(function.__module__)
    function.__qualname__ += f"_{key}"
    compiled = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    if key:
        with suppress(RuntimeError, OSError):
            compiled._cache = _Cache(function)
    return cast(F, compiled)


def _uncompiled(function: F) -> F:
    """Run a kernel as Python, which those that use vector instructions cannot."""

    @wraps(function)
    def run(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except NotImplementedError as error:
            raise RuntimeError(
                "xhurst's estimators run only when compiled, and NUMBA_DISABLE_JIT turns that "
                "off: unset it, or set it to 0, before numba is imported."
            ) from error

    return cast(F, run)


def inline(function: F) -> F:
    """Mark a helper that is compiled into the kernels that call it. It cannot allocate."""
    # Without numba's runtime, which would count references to its arrays at every sample.
    return cast(F, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))
