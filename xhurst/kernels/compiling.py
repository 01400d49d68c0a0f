"""The one way in which kernels are compiled, and their cache on disk."""

import hashlib
import inspect
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# `parallel` is left out because it can abort the process under Dask's threads. Of `fastmath`, only
# fused multiply-adds are allowed, because the rest would remove the checks for NaN.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def can_compile() -> bool:
    return not numba.config.DISABLE_JIT


def kernel(function: F) -> F:
    """Compile a function on first use, and cache it on disk where a folder is writable."""
    return _with_cache(function, Path(__file__).parent.glob("*.py"))


def inline(function: F) -> F:
    """Mark a helper that is compiled into the kernels that call it. It cannot allocate."""
    # numba's runtime is off, since it would count references to the arrays at every sample.
    return cast(F, register_jitable(forceinline=True, _nrt=False, **_OPTIONS)(function))


@cache
def compiled(function: F) -> F:
    """Return the kernel of a `compilable` function, which includes the functions that it calls."""
    return _with_cache(function, _register_helpers(function))


def _register_helpers(function: Callable[..., Any]) -> set[Path]:
    """Let numba compile all that a function calls, and return the files of their source."""
    files = {Path(inspect.getfile(function))}
    for helper in inspect.getclosurevars(function).globals.values():
        if inspect.isfunction(helper):
            files |= _register_helpers(_registered(helper))
    return files


@cache
def _registered(helper: F) -> F:
    return cast(F, register_jitable(**_OPTIONS)(helper))


def _with_cache(function: F, sources: Iterable[Path]) -> F:
    # numba notices changes only in a function's own file, and would keep stale helpers from
    # others. It names its cache after the function, so a hash of all the sources goes in the name.
    dispatcher = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        function.__qualname__ += f"_{_fingerprint(frozenset(sources))}"
        dispatcher._cache = _TolerantCache(function)
    return cast(F, dispatcher)


@cache
def _fingerprint(sources: frozenset[Path]) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {llvmlite.__version__} {np.__version__}".encode())
    for path in sorted(sources):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _TolerantCache(FunctionCache):  # type: ignore[misc]
    """A cache only saves time, so no fault in it may stop a call."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = super().load_overload(signature, context)
        except Exception:
            # The file was probably cut short. Clear the index, so that saving replaces it.
            with suppress(OSError):
                self.flush()
            return None
        # Two processes that save at once can leave one's code under the other's signature.
        return found if found and found.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            super().save_overload(signature, result)
