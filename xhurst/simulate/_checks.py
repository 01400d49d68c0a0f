"""Checks of the simulators' arguments."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from xhurst.inference.curves import call
from xhurst.labels.time.durations import is_count
from xhurst.simulate._types import Chunks, Curve, Floats, Seed, Size

MAX_LENGTH = 2**26
MAX_IN_MEMORY = 2**31  # values in a result that is not lazy


def times(n: int) -> Floats:
    """The sampling times i/n."""
    return np.arange(1.0, n + 1) / n


def length(n: int) -> int:
    """The number of samples in a path."""
    if not is_count(n):
        raise TypeError(f"n must be an integer, not {n!r}")
    if not 1 <= n <= MAX_LENGTH:
        raise ValueError(f"n must be from 1 to 2**26 = {MAX_LENGTH:,} samples, not {n:,}")
    return int(n)


def sizes(size: Size, n: int, lazy: bool) -> dict[str, int]:
    """The length of every dimension but time."""
    if size is None:
        return {}
    if not isinstance(size, Mapping) or not all(
        isinstance(name, str) and is_count(count) for name, count in size.items()
    ):
        raise TypeError(f'size must map names to integers, as in {{"path": 100}}, not {size!r}')
    if "time" in size:
        raise ValueError('size cannot hold "time": n is the length of that dimension')
    counts = {name: int(count) for name, count in size.items()}
    if min(counts.values(), default=0) < 0:
        raise ValueError(f"size cannot hold a negative length: {counts}")
    total = n * prod(counts.values())
    if total > MAX_IN_MEMORY and not lazy:
        raise ValueError(
            f"{total:,} values are over the limit of 2**31 (16 GiB) for a result in memory: "
            'pass chunks="auto" to make the paths lazily'
        )
    if total >= 2**63:
        raise ValueError(f"{total:,} values are over the limit of 2**63 for an array")
    return counts


def chunk_shape(chunks: Chunks, size: dict[str, int], n: int) -> tuple[Any, ...]:
    """The requested chunks of each dimension, time last."""
    if isinstance(chunks, Mapping):
        dims = [*size, "time"]
        if unknown := [name for name in chunks if name not in dims]:
            raise ValueError(f"chunks names {unknown}, but the dimensions are {dims}")
        wanted = {**dict.fromkeys(size, "auto"), "time": -1, **chunks}
        return tuple(_chunk(wanted[name], count) for name, count in {**size, "time": n}.items())
    if not (is_count(chunks) or isinstance(chunks, str)):
        raise TypeError(f'chunks must be an integer, "auto" or a mapping of names, not {chunks!r}')
    return (*[_chunk(chunks, 0)] * len(size), -1)


def _chunk(chunk: Any, total: int) -> Any:
    if isinstance(chunk, tuple):
        if all(is_count(part) and part > 0 for part in chunk) and sum(chunk) == total:
            return chunk
        raise ValueError(f"the chunks {chunk} must be positive integers that add up to {total}")
    if chunk == "auto" or (is_count(chunk) and (chunk > 0 or chunk == -1)):
        return chunk
    raise ValueError(f'chunks must be positive integers, -1 or "auto", not {chunk!r}')


def seed(value: Seed) -> None:
    """Refuse what cannot seed a generator."""
    if value is None or isinstance(value, np.random.Generator):
        return
    if not is_count(value):
        raise TypeError(f"seed must be an integer or a numpy.random.Generator, not {value!r}")
    if value < 0:
        raise ValueError(f"seed cannot be negative: {value}")


def normalization(normalize: str) -> None:
    """Refuse an unknown choice."""
    if normalize not in ("interval", "step"):
        raise ValueError(f'normalize must be "interval" or "step", not {normalize!r}')


def hurst(H: Curve, n: int) -> Floats:
    """H as a number (no dimensions), or with one value per step."""
    return _curve("H", H, n, 1.0, "strictly between 0 and 1")


def volatility(sigma: Curve, n: int) -> Floats:
    """σ as a number (no dimensions), or with one value per step."""
    return _curve("sigma", sigma, n, np.inf, "positive and finite")


def _curve(name: str, curve: Curve, n: int, upper: float, allowed: str) -> Floats:
    given: Any = np.ma.asarray(call(curve, times(n)) if callable(curve) else curve)
    if given.dtype.kind not in "fiu":
        raise TypeError(
            f"{name} must be a real number, a function of u or an array of real numbers, "
            f"but its values have type {given.dtype}"
        )
    if given.shape not in ((), (n,)):
        raise ValueError(
            f"{name} needs one value for each of the {n:,} steps, but has shape {given.shape}"
        )
    # Copy the values, so that lazy paths do not change if the caller reuses the array.
    values: Floats = np.asarray(given.astype(np.float64).filled(np.nan))
    valid = (values > 0) & (values < upper)
    if not valid.all():
        first = int(valid.argmin())
        place = f" at u = {(first + 1) / n:g}" if values.ndim else ""
        raise ValueError(f"{name} must be {allowed}, but is {values.flat[first]:g}{place}")
    return values
