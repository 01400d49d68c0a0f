"""Coverage and size of the local error bars, and the bias of rounded prices.

Run: python -m tests.studies.intervals
"""

import warnings

import numpy as np

import xhurst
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
    rows = []
    for n in 101, 501, 2001, 10_001:
        paths = xhurst.simulate.fbm(n + 4, 0.5, size={"path": 2000}, seed=n)
        middle = [paths.hurst.local(window=n, method=m, clip=False)[:, n // 2 + 4] for m in METHODS]
        whole = [paths.hurst.overall(method=m, clip=False) for m in ("ratio", "multiscale")]
        rows.append([f"{n:,}", *(f"{H.std():.3f}" for H in middle + whole)])
    names = [f"`local`, {m}" for m in METHODS] + ["`overall`, ratio", "`overall`, multiscale"]
    table(["window or length", *names], rows)


def ticks():
    print("### Mean estimate for a random walk rounded to a tick\n")
    paths, scales = (
        xhurst.simulate.fgn(20_000, 0.5, size={"path": 100}, seed=0).cumsum("time"),
        [1, 4, 16, 64],
    )
    rows = [
        [
            tick,
            *(
                f"{H:.3f}"
                for H in np.round(paths / tick).hurst.scaling(scales=scales).mean("path").values
            ),
        ]
        for tick in (0.5, 1, 2, 4)
    ]
    table(["tick / standard deviation of a step", *(f"scale {k}" for k in scales)], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    coverage()
    precision()
    ticks()
