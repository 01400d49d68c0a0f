"""The automatic method: a power law, whose short lags are distorted as the data call for.

    tuning.py       every number that is set by hand
    models.py       about a thousand distorted power laws
    posterior.py    H, as their average by Bayes' rule
    learning.py     priors on the distortion, from more data than H is wanted for
    in_windows.py, in_segments.py, whole_series.py      its three uses

docs/method/auto.md has the formulas.
"""
