"""Noisy tracks of particles, from another's generator: python -m tests.studies.tracks

The tracks are the fBm of `andi-datasets`, and nothing in xhurst was tuned to them. That field's
exponent is 2H, and its usual estimate is the slope of the time-averaged mean squared displacement.
"""

import itertools
import warnings

import numpy as np

import xhurst
from tests.measure import table
from tests.peers import usable

LENGTHS, NOISES, SEED = (100, 300, 1000), (0.1, 0.5, 1.0), 31
EXPONENTS = np.repeat(np.arange(1, 40) / 20, 25)  # 2H, from 0.05 to 1.95


def clean_tracks(n):
    """Return a track for each exponent, scaled so that its steps have a standard deviation of 1."""
    import stochastic.random
    from andi_datasets.models_theory import models_theory

    stochastic.random.seed([SEED, n])
    tracks = np.array([models_theory().fbm(n, exponent) for exponent in EXPONENTS])
    return tracks / np.diff(tracks).std(axis=1, keepdims=True)


def displacement_slope(tracks, lags=None):
    """Fit by the package's own function, whose default lags reach a tenth of the track."""
    from andi_datasets.analysis import msd_analysis

    return msd_analysis().get_exponent(tracks[..., None], lags)


def main():
    rows, clean = [], {n: clean_tracks(n) for n in LENGTHS}
    rng = np.random.default_rng(SEED)
    for n, noise in itertools.product(LENGTHS, NOISES):
        tracks = clean[n] + rng.normal(0, noise, clean[n].shape)
        found = xhurst.overall(tracks, method="auto", full=True)
        slopes = displacement_slope(tracks), displacement_slope(tracks, list(range(1, 11)))
        errors = [abs(np.clip(y, 0, 2) - EXPONENTS).mean() for y in (2 * found.H.values, *slopes)]
        covered = (2 * found.lower.values <= EXPONENTS) & (2 * found.upper.values >= EXPONENTS)
        rows.append([n, noise, *(f"{error:.3f}" for error in errors), f"{covered.mean():.0%}"])
    table(["n", "noise", '"auto"', "slope, to n/10", "slope, to 10", "coverage"], rows)


if __name__ == "__main__" and usable("andi-datasets"):
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    main()
