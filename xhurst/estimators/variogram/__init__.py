"""H from a variogram V_a that is not a power law at its shortest lags.

`sample.py` has the variogram. `nugget.py` fits it with one curve, and `posterior.py` averages over
the `library.py` of curves from the `families.py` of distortions. docs/method/auto.md has the
formulas.
"""
