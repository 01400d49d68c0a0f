"""The public simulators: check the arguments, pick the model, label the result."""

from collections.abc import Callable, Mapping
from functools import partial
from math import prod
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from xhurst._types import Floats
from xhurst._version import __version__
from xhurst.inference.curves import call
from xhurst.labels.time.arguments import is_count
from xhurst.simulate import _ensemble
from xhurst.simulate._models import Circulant, MovingAverage, PathModel

Curve: TypeAlias = ArrayLike | Callable[[Floats], ArrayLike]
Size: TypeAlias = Mapping[str, int] | None
Seed: TypeAlias = int | np.random.Generator | None
Chunk: TypeAlias = int | str | tuple[int, ...]
Chunks: TypeAlias = int | str | Mapping[str, Chunk] | None

MAX_LENGTH = 2**26
MAX_IN_MEMORY = 2**31  # values in a result that is not lazy
_LONG_NAMES = {
    "fbm": "fractional Brownian motion",
    "fgn": "fractional Gaussian noise",
    "ito_mbm": "Ito multifractional Brownian motion",
    "mbm": "classical multifractional Brownian motion",
}


def fbm(
    n: int,
    H: float,
    *,
    sigma: Curve = 1,
    size: Size = None,
    seed: Seed = None,
    chunks: Chunks = None,
) -> xr.DataArray:
    """Simulate fractional Brownian motion on (0, 1], exactly.

    Parameters
    ----------
    n : int
        Samples per path, at most 2**26. They lie at the times i/n, for i = 1 … n.
    H : float
        The Hurst exponent, strictly between 0 and 1.
    sigma : float, function of u, or array of n values
        The standard deviation of X(1). If it varies, it multiplies each step.
    size : mapping, optional
        Names and lengths of the other dimensions, such as ``{"path": 100}``.
    seed : int or numpy.random.Generator, optional
        Makes the result repeatable.
    chunks : int, "auto" or mapping, optional
        Make the same values lazily, with Dask. An integer applies to each dimension in `size`.

    Returns
    -------
    DataArray
        Independent paths from X(0) = 0, with dimensions ``(*size, "time")``.

    Examples
    --------
    >>> from xhurst import simulate
    >>> paths = simulate.fbm(4, 0.7, size={"path": 3}, seed=1)
    >>> paths.dims, paths.time.values.tolist()
    (('path', 'time'), [0.25, 0.5, 0.75, 1.0])
    """
    return _simulate("fbm", n, H, sigma, "interval", size, seed, chunks)


def fgn(
    n: int,
    H: float,
    *,
    sigma: Curve = 1,
    size: Size = None,
    seed: Seed = None,
    chunks: Chunks = None,
) -> xr.DataArray:
    """Simulate fractional Gaussian noise, exactly. Analyse it with ``kind="noise"``.

    Parameters
    ----------
    n : int
        Samples per series, at most 2**26. They lie at the times i/n, for i = 1 … n.
    H : float
        The Hurst exponent, strictly between 0 and 1.
    sigma : float, function of u, or array of n values
        The standard deviation of each sample.
    size, seed, chunks
        As in `fbm`.

    Returns
    -------
    DataArray
        The steps of `fbm` with the same seed, times n^H, with dimensions ``(*size, "time")``.

    Examples
    --------
    >>> from xhurst import simulate
    >>> noise = simulate.fgn(1000, 0.8, size={"lat": 90, "lon": 180}, chunks={"lat": 45, "lon": 90})
    >>> noise.chunks
    ((45, 45), (90, 90), (1000,))
    """
    return _simulate("fgn", n, H, sigma, "step", size, seed, chunks)


def ito_mbm(
    n: int,
    H: Curve,
    *,
    sigma: Curve = 1,
    normalize: str = "interval",
    size: Size = None,
    seed: Seed = None,
    chunks: Chunks = None,
) -> xr.DataArray:
    """Simulate the Itô multifractional Brownian motion on (0, 1].

    This is the model of Mies and Wilkens, "Rough Hurst function estimation"::

        X(t) = ∫ σ(s) c(H(s)) [(t − s)₊^(H(s) − ½) − (−s)₊^(H(s) − ½)] dB(s)

    over all s < t, where c is such that a constant H gives `fbm`. H is evaluated at the
    time s of the noise, so the path stays continuous however H jumps.

    Parameters
    ----------
    n : int
        Samples per path, at most 2**26. They lie at the times i/n, for i = 1 … n.
    H : float, function of u, or array of n values
        The Hurst function, strictly between 0 and 1. Its value at i/n holds over the step that
        ends there, and its first value over the infinite past.
    sigma : float, function of u, or array of n values
        The volatility, read in the same way.
    normalize : {"interval", "step"}
        With "interval", a step has the standard deviation σ n^(−H) where H is steady, so rough
        stretches have the largest steps. "step" multiplies σ by n^H, so that steps have the
        standard deviation σ.
    size, seed, chunks
        As in `fbm`.

    Returns
    -------
    DataArray
        Independent paths from X(0) = 0, with dimensions ``(*size, "time")``.

    Examples
    --------
    >>> from xhurst import simulate
    >>> path = simulate.ito_mbm(4096, lambda u: 0.3 if u <= 0.5 else 0.7, seed=1)
    >>> steps = path.diff("time")
    >>> bool(steps[:2000].std() > 10 * steps[2100:].std())
    True
    """
    return _simulate("ito_mbm", n, H, sigma, normalize, size, seed, chunks)


def mbm(
    n: int,
    H: Curve,
    *,
    sigma: Curve = 1,
    normalize: str = "interval",
    size: Size = None,
    seed: Seed = None,
    chunks: Chunks = None,
) -> xr.DataArray:
    """Simulate the classical multifractional Brownian motion on (0, 1].

    ::

        X(t) = σ(t) c(H(t)) ∫ [(t − s)₊^(H(t) − ½) − (−s)₊^(H(t) − ½)] dB(s)

    over all s < t, where c is such that a constant H gives `fbm`. H and σ are evaluated at
    the output time t, so the path jumps where they do, and is at least as rough as they are.

    Parameters
    ----------
    n : int
        Samples per path, at most 2**26. They lie at the times i/n, for i = 1 … n.
    H : float, function of u, or array of n values
        The Hurst function, strictly between 0 and 1.
    sigma : float, function of u, or array of n values
        The scale: X(t) has the standard deviation σ(t) t^H(t).
    normalize : {"interval", "step"}
        "step" multiplies σ by n^H, so that steps have the standard deviation σ where H and σ
        are steady.
    size, seed, chunks
        As in `fbm`.

    Returns
    -------
    DataArray
        Independent paths from X(0) = 0, with dimensions ``(*size, "time")``.

    Examples
    --------
    >>> from xhurst import simulate
    >>> simulate.mbm(256, lambda u: 0.2 + 0.6 * u, size={"path": 10}, seed=1).shape
    (10, 256)
    """
    return _simulate("mbm", n, H, sigma, normalize, size, seed, chunks)


def _simulate(
    process: str,
    n: int,
    H: Curve,
    sigma: Curve,
    normalize: str,
    size: Size,
    seed: Seed,
    chunks: Chunks,
) -> xr.DataArray:
    n = _length(n)
    counts = _sizes(size, n, lazy=chunks is not None)
    chunk_shape = None if chunks is None else _chunk_shape(chunks, counts, n)
    _check_seed(seed)
    _check_normalize(normalize)
    curves = {
        "H": _curve("H", H, n, 1.0, "strictly between 0 and 1"),
        "sigma": _curve("sigma", sigma, n, np.inf, "positive and finite"),
    }
    build = _builder(process, n, curves["H"], curves["sigma"], per_step=normalize == "step")

    # This advances a Generator, as any other draw does.
    entropy = int.from_bytes(np.random.default_rng(seed).bytes(16), "little")
    shape = (*counts.values(), n)
    if chunk_shape is None:
        data = _ensemble.in_memory(build, shape, entropy)
    else:
        data = _ensemble.lazily(build, shape, entropy, chunk_shape)

    attrs = {
        "long_name": _LONG_NAMES[process],
        **{name: "varying" if np.ptp(c) else float(c.flat[0]) for name, c in curves.items()},
        "normalize": normalize,
        "xhurst_version": __version__,
    }
    coords = {"time": _times(n)}
    return xr.DataArray(data, dims=(*counts, "time"), coords=coords, name=process, attrs=attrs)


def _builder(
    process: str, n: int, H: Floats, sigma: Floats, per_step: bool
) -> Callable[[], PathModel]:
    """Return a function that builds the model, so that lazy paths can defer the setup."""
    if process in ("ito_mbm", "mbm"):
        return partial(MovingAverage, n, H, sigma, per_step, ito=process == "ito_mbm")
    if np.ptp(H):
        raise ValueError(f"{process} has one H throughout: for a varying H use ito_mbm or mbm")
    exponent = float(H.flat[0])
    scale = sigma if per_step else sigma * n**-exponent
    return partial(Circulant, n, exponent, scale, cumulative=process == "fbm")


def _times(n: int) -> Floats:
    """The sampling times i/n."""
    return np.arange(1.0, n + 1) / n


def _length(n: int) -> int:
    """The number of samples in a path."""
    if not is_count(n):
        raise TypeError(f"n must be an integer, not {n!r}")
    if not 1 <= n <= MAX_LENGTH:
        raise ValueError(f"n must be from 1 to 2**26 = {MAX_LENGTH:,} samples, not {n:,}")
    return int(n)


def _sizes(size: Size, n: int, lazy: bool) -> dict[str, int]:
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


def _chunk_shape(chunks: Chunks, size: dict[str, int], n: int) -> tuple[Any, ...]:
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


def _check_seed(value: Seed) -> None:
    """Refuse what cannot seed a generator."""
    if value is None or isinstance(value, np.random.Generator):
        return
    if not is_count(value):
        raise TypeError(f"seed must be an integer or a numpy.random.Generator, not {value!r}")
    if value < 0:
        raise ValueError(f"seed cannot be negative: {value}")


def _check_normalize(normalize: str) -> None:
    """Refuse an unknown choice."""
    if normalize not in ("interval", "step"):
        raise ValueError(f'normalize must be "interval" or "step", not {normalize!r}')


def _curve(name: str, curve: Curve, n: int, upper: float, allowed: str) -> Floats:
    """H or σ as a number (no dimensions), or with one value per step."""
    given: Any = np.ma.asarray(call(curve, _times(n)) if callable(curve) else curve)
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
