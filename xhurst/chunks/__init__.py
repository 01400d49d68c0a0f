"""Generic Dask building blocks: a map with a halo, a scan, a reduction, and a two-pass map."""
