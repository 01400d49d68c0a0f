"""All compiled code. Nothing here is needed for a result: it only makes large data faster.

A function that is marked `@has_kernel` has a twin of the same name in this folder, which gives
the same results to rounding. The twin runs only inside `enabled(True)`, which a call enters if its
data are large. Until then numba is not even imported, so small data never waits for a compiler.
"""

import importlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeVar, cast

F = TypeVar("F", bound=Callable[..., Any])

MAX_SAMPLES_IN_NUMPY = 1_000_000

_enabled = ContextVar("kernels are enabled", default=False)


def is_large(samples: int) -> bool:
    """Tell whether a call has enough data to be worth compiling for."""
    return samples > MAX_SAMPLES_IN_NUMPY


def are_enabled() -> bool:
    return _enabled.get()


@contextmanager
def enabled(wanted: bool) -> Iterator[None]:
    """Run kernels in place of their NumPy twins, unless NUMBA_DISABLE_JIT rules that out."""
    token = _enabled.set(wanted and _find("compiling", "can_compile")())
    try:
        yield
    finally:
        _enabled.reset(token)


def call(wanted: bool, function: Callable[..., Any], *args: Any) -> Any:
    """Call a function with kernels on or off. A partial of this can be sent to a Dask worker."""
    with enabled(wanted):
        return function(*args)


def has_kernel(module: str) -> Callable[[F], F]:
    """Mark a function whose twin is in `xhurst.kernels.<module>`.

    For arguments that it does not handle, the twin returns NotImplemented, and the function runs.
    """

    def decorate(function: F) -> F:
        @wraps(function)
        def dispatch(*args: Any, **kwargs: Any) -> Any:
            if _enabled.get():
                result = _find(module, function.__name__)(*args, **kwargs)
                if result is not NotImplemented:
                    return result
            return function(*args, **kwargs)

        return cast(F, dispatch)

    return decorate


def compilable(function: F) -> F:
    """Mark a sequential algorithm that is its own twin: for large data, numba compiles it as it is.

    It and its helpers must keep to the part of Python and NumPy that numba supports.
    """

    @wraps(function)
    def dispatch(*args: Any) -> Any:
        return (_find("compiling", "compiled")(function) if _enabled.get() else function)(*args)

    return cast(F, dispatch)


@cache
def _find(module: str, name: str) -> Callable[..., Any]:
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)
