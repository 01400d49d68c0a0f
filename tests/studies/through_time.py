"""`method="auto"` through time, on distorted series: python -m tests.studies.through_time

Name `curves`, `steps` or `short` to run only that part.
"""

import sys
import warnings

import numpy as np

import xhurst
from tests import varying
from tests.measure import table

SEED = 21
# n, the window, the side and the number of paths
SETTINGS = (20_000, 3001, "both", 24), (5000, 601, "both", 48), (20_000, 3001, "past", 24)


def rmse(errors):
    return np.sqrt(np.nanmean(errors**2))


def score(name, n, window, side, count):
    """Return the RMSE of "auto", the peer and "multiscale", and the coverage."""
    x = varying.simulate(name, varying.wave, n, count, [SEED, n, list(varying.CASES).index(name)])
    points = np.linspace(window if side == "past" else 0, n - 1, 41).astype(int)
    H = varying.wave((points + 1) / n)
    auto = xhurst.local(x, window=window, side=side, method="auto", full=True).isel(time=points)
    plain = xhurst.local(x, window=window, side=side, method="multiscale").values[:, points]
    found = auto.H.values, varying.rolling_whittle(x, window, points, side), plain
    covered = (auto.lower <= H) & (H <= auto.upper)
    return *(rmse(y - H) for y in found), float(covered.sum() / auto.H.count())


def curves():
    for setting in SETTINGS:
        scores = np.array([score(name, *setting) for name in varying.CASES])
        ratios = scores[:, 0] / scores[:, 1]
        print("n = {:,}, window {:,}, side {}, {} paths a case".format(*setting))
        print(f"Over the peer: {np.exp(np.log(ratios).mean()):.3f}, at most {ratios.max():.2f}\n")
        rows = (
            [name, *(f"{y:.3f}" for y in own[:3]), f"{100 * own[3]:.0f} %"]
            for name, own in zip(varying.CASES, scores, strict=True)
        )
        table(["case", '`"auto"`', "local Whittle", '`"multiscale"`', "covered"], rows)


def rates(name, H, count, n=16_384):
    """Return how often the test and `changes` reject, and the latter's result."""
    x = varying.simulate(name, H, n, count, [SEED, count, list(varying.CASES).index(name)])
    test, found = xhurst.constancy_test(x, method="auto"), xhurst.changes(x, method="auto")
    return float((test.pvalue < 0.05).mean()), float((found["count"] > 0).mean()), found


def steps(n=16_384):
    rows = []
    for name in varying.CASES:
        *false, _ = rates(name, 0.5, 400)
        *power, found = rates(name, varying.step, 100)
        first = found.isel(change=0).where(found["count"] == 1, drop=True)
        covered = (first.earliest <= n // 2) & (n // 2 <= first.latest)
        regimes = first.isel(regime=[0, 1])
        within = abs(regimes.H - [0.5, 0.62]) < 1.96 * regimes.stderr
        error = abs(first.change_point - n // 2).median()
        rows.append([*false, *power, float(covered.mean()), float(within.mean()), float(error)])
    rows.append(np.mean(rows, axis=0))
    header = "false: test", "`changes`", "power: test", "`changes`", "time covered", "H covered"
    table(
        ["case", *header, "median miss"],
        (
            [name, *(f"{100 * y:.0f} %" for y in row[:-1]), f"{row[-1]:.0f}"]
            for name, row in zip([*varying.CASES, "mean"], rows, strict=True)
        ),
    )


def short(n=4096):
    """In a short record, a change in the distortion is hard to tell from one in H."""
    rows = ([name, *(f"{y:.0%}" for y in rates(name, 0.5, 400, n)[:2])] for name in varying.CASES)
    table([f"false at n = {n:,}", "test", "`changes`"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in curves, steps, short:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
