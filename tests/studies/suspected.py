"""The test at a given time: its level, and its power beside the tests that search for the time.

Run: python -m tests.studies.suspected [part]
"""

import sys
import warnings

import numpy as np
import xarray as xr

import xhurst
from tests.measure import table
from tests.scenarios import SCENARIOS, rejected, scenario

PATHS = 2000
NILE = 663  # yearly minima, whose H is about 0.57 in the first 100 and 0.89 after


def levels():
    rows = []
    for n, at in (300, 60), (2048, 400):
        shares = {method: [] for method in ("block", "multiscale", "log", "linearized")}
        for seed, name in enumerate(SCENARIOS):
            paths = scenario(name, n, PATHS, [n, seed])[0].drop_vars("time", errors="ignore")
            for method, row in shares.items():
                row.append(
                    f"{100 * rejected(paths.hurst.constancy_test(at=at, method=method)):.1f}"
                )
        rows += [[method, f"{n:,}", at, *row] for method, row in shares.items()]
    table(["method", "n", "`at`", *SCENARIOS], rows)


def power():
    rows = []
    for at in 100, 200, 331:
        rng, size = np.random.default_rng(at), {"path": PATHS}
        parts = [
            xhurst.simulate.fgn(n, H, size=size, seed=rng)
            for n, H in [(at, 0.57), (NILE - at, 0.89)]
        ]
        noise = xr.concat([part / part.std() for part in parts], "time").drop_vars("time").hurst
        options = {"kind": "noise", "method": "multiscale"}
        tests = (
            noise.constancy_test(**options),
            noise.constancy_test(segment=16, **options),
            noise.constancy_test(variance="gaussian", **options),
            noise.changes(**options),
            noise.constancy_test(at=at, **options),
        )
        rows.append([at, *(f"{100 * rejected(test):.0f}" for test in tests)])
    others = "with `segment=16`", 'with `variance="gaussian"`', "`changes`", "with `at`"
    table(["step after", "`constancy_test`", *others], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in levels, power:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
