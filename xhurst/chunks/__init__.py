"""Dask: a halo map, a scan, a reduction and two passes. Nothing here knows of Hurst exponents."""
