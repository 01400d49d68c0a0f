"""Dask: a halo map, a segment reduction and a scan. Nothing here knows of Hurst exponents."""
