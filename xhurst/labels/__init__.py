"""xarray and pint: the time axis, values and units, results and their attributes."""
