"""NumPy, SciPy and numba on plain arrays: the method itself."""
