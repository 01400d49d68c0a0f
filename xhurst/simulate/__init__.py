"""Paths whose Hurst exponent is known."""

from xhurst.simulate._processes import fbm, fgn, ito_mbm, mbm

__all__ = ["fbm", "fgn", "ito_mbm", "mbm"]
