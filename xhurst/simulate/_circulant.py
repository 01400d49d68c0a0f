"""Fractional Gaussian noise, exactly, by circulant embedding."""

import numpy as np
import scipy

from xhurst.simulate._types import Floats, Normals

_MIN_SERIES_LAG = 16  # from this lag on, the autocovariance comes from its binomial series
_SERIES_TERMS = 7  # each is under 1/256 of the one before


def autocovariance(H: float, last: int) -> Floats:
    """½(|k+1|^2H − 2|k|^2H + |k−1|^2H) at the lags k = 0 … `last`."""
    near = np.arange(min(last + 1, _MIN_SERIES_LAG), dtype=np.float64)
    direct = ((near + 1) ** (2 * H) + np.abs(near - 1) ** (2 * H)) / 2 - near ** (2 * H)
    # The direct formula loses a factor k² of precision by cancellation, enough to turn eigenvalues
    # negative when H is near 1. The terms of its binomial series all have the same sign.
    x = np.arange(_MIN_SERIES_LAG, last + 1, dtype=np.float64) ** -2
    series = np.zeros_like(x)
    for j in range(_SERIES_TERMS, 0, -1):
        series *= x
        series += scipy.special.binom(2 * H, 2 * j)
    return np.concatenate([direct, series * x ** (1 - H)])


class Circulant:
    """Simulates fractional Gaussian noise times `scale`, or its cumulative sum."""

    def __init__(self, n: int, H: float, scale: Floats, cumulative: bool) -> None:
        self.n, self.scale, self.cumulative = n, scale, cumulative
        half = scipy.fft.next_fast_len(n, real=True)
        self.batch = max(1, 2**16 // half)
        # The embedding is non-negative definite for every H, so this only clips rounding errors.
        eigenvalues = np.maximum(scipy.fft.dct(autocovariance(H, half), type=1), 0)
        # All but the two real frequencies share their variance between two normals.
        eigenvalues[1:-1] /= 2
        self.amplitudes = np.sqrt(eigenvalues)

    def fill(self, out: Floats, normals: Normals) -> None:
        """Write a series into each row of `out`."""
        spectrum = normals(2 * len(self.amplitudes)).view(np.complex128)
        spectrum *= self.amplitudes
        noise = scipy.fft.irfft(spectrum, norm="ortho", overwrite_x=True)
        np.multiply(noise[:, : self.n], self.scale, out=out)
        if self.cumulative:
            np.cumsum(out, axis=1, out=out)
