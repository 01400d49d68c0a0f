"""Coverage and size of the local error bars, also of the nugget under distortions.

Run: python -m tests.studies.intervals
"""

import warnings

import numpy as np

import xhurst
from tests import distortions
from tests.measure import table
from tests.scenarios import covered, scenario

METHODS = "ratio", "log", "multiscale"
CASES = [
    "fBm 0.05",
    "fBm 0.3",
    "fBm 0.5",
    "fBm 0.7",
    "fBm 0.95",
    "5 % missing",
    "GARCH",
    "Student 3",
]


def coverage():
    print("### 95 % intervals of `local` that cover, inside / at the ends (%)\n")
    rows = {(method, window): [] for method in METHODS for window in (101, 501, 2001)}
    for window in 101, 501, 2001:
        for seed, name in enumerate(CASES):
            paths, H = scenario(name, 2 * window - 1, 4000, [window, seed])
            for method in METHODS:
                result = paths.hurst.local(
                    window=window, method=method, full=True, step=window // 2
                )
                shares = (covered(result.isel(time=at), H) for at in ([1, 3], [0, -1]))
                rows[method, window].append(" / ".join(f"{100 * share:.1f}" for share in shares))
    table(["method", "window", *CASES], [[*key, *row] for key, row in rows.items()])


def precision():
    print("### Standard deviation of the estimate on Brownian motion\n")
    rows, local, overall = [], (*METHODS, "nugget"), ("ratio", "multiscale", "auto")
    for n in 101, 501, 2001, 10_001:
        paths = xhurst.simulate.fbm(n + 4, 0.5, size={"path": 2000}, seed=n)
        middle = [paths.hurst.local(window=n, method=m, clip=False)[:, n // 2 + 4] for m in local]
        whole = [paths.hurst.overall(method=m, clip=False) for m in overall]
        rows.append([f"{n:,}", *(f"{H.std():.3f}" for H in middle + whole)])
    names = [f"`local`, {m}" for m in local] + [f"`overall`, {m}" for m in overall]
    table(["window or length", *names], rows)


def nugget():
    print('### `local(method="nugget", window=2001)` on distorted random walks\n')
    rows = []
    for seed, name in enumerate(
        ["fBm 0.5", "walk + noise 1", "walk rounded to 2", "walk, means of 4"]
    ):
        paths, H = distortions.simulate(name, 20_000, 200, seed)
        result = xhurst.local(paths, method="nugget", window=2001, full=True, step=100)
        error = result.H - H
        figures = f"{error.mean():+.3f}", f"{np.sqrt((error**2).mean()):.3f}"
        rows.append([name, *figures, f"{100 * covered(result, H):.1f}"])
    table(["series", "bias", "RMSE", "covered (%)"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    coverage()
    precision()
    nugget()
