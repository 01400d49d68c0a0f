"""The public simulators: check the arguments, pick the model, label the result."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from xhurst._version import __version__
from xhurst.simulate import _checks, _ensemble
from xhurst.simulate._circulant import Circulant
from xhurst.simulate._moving_average import MovingAverage
from xhurst.simulate._types import Chunks, Curve, Floats, PathModel, Seed, Size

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
    n = _checks.length(n)
    counts = _checks.sizes(size, n, lazy=chunks is not None)
    chunk_shape = None if chunks is None else _checks.chunk_shape(chunks, counts, n)
    _checks.seed(seed)
    _checks.normalization(normalize)
    curves = {"H": _checks.hurst(H, n), "sigma": _checks.volatility(sigma, n)}
    build = _builder(process, n, curves["H"], curves["sigma"], per_step=normalize == "step")

    shape, entropy = (*counts.values(), n), _ensemble.entropy_of(seed)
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
    coords = {"time": _checks.times(n)}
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
