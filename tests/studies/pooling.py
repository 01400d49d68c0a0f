"""`pool` through time, for 20 members: python -m tests.studies.pooling

Name `null` or `power` to run only that part.
"""

import sys
import warnings

import numpy as np

import xhurst
from tests import varying
from tests.measure import table
from tests.studies.bands import fits_no_line, holds, percent

SEED, MEMBERS, N, WINDOW, COUNT = 30, 20, 3000, 601, 50
CASES = "clean", "noise 1", "AR(1) 0.7", "that, with noise 1", "noise that stops"
POOL = {"pool": "dim_1", "method": "auto"}


def ensembles(name, H, correlation):
    """Return (ensemble, member, time). The members share a part that is distorted as they are."""
    seed = [SEED, list(varying.CASES).index(name), round(100 * correlation)]
    x = varying.simulate(name, H, N, COUNT * (MEMBERS + 1), seed).reshape(COUNT, -1, N)
    return np.sqrt(correlation) * x[:, :1] + np.sqrt(1 - correlation) * x[:, 1:]


def one_path():
    """One walk through 20 noisy instruments, which correlate far more at long lags than short."""
    rng = np.random.default_rng(SEED)
    walks = rng.standard_normal((COUNT, 1, N)).cumsum(axis=-1)
    return walks + rng.standard_normal((COUNT, MEMBERS, N))


def rejected(x, **options):
    results = xhurst.constancy_test(x, **options), xhurst.changes(x, **options)
    return [float((result.pvalue < 0.05).mean()) for result in results]


def score(x):
    curve = {"window": WINDOW, "step": 10, "clip": False}
    simultaneous, change = (
        xhurst.local(x, full=True, band=band, **curve, **POOL)
        for band in ("simultaneous", "change")
    )
    single, error = xhurst.local(x[:, 0], method="auto", **curve) - 0.5, change.H - 0.5
    rates = (abs(error) < 1.96 * change.stderr).mean(), holds(simultaneous), fits_no_line(change)
    ratio = np.sqrt((error**2).mean() / (single**2).mean())
    return f"{ratio:.2f}", *map(percent, [*rates, *rejected(x, **POOL)])


def null():
    rows = [[name, rho, *score(ensembles(name, 0.5, rho))] for name in CASES for rho in (0, 0.5)]
    rows.append(["noise 1", 1, *score(ensembles("noise 1", 0.5, 1))])
    rows.append(["one path, with noise 1 in each", "", *score(one_path())])
    header = "error over one member's", "covered", "whole curve held", "false: change band"
    table(["case", "correlation", *header, "test", "`changes`"], rows)


def power():
    x = ensembles("noise 0.3", lambda u: np.where(u <= 0.5, 0.5, 0.56), 0)
    rows = (
        [method, *map(percent, rejected(x, pool="dim_1", method=method))]
        for method in ("auto", "multiscale", "block")
    )
    table(["a step of 0.06, with noise 0.3", "test", "`changes`"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in null, power:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
