"""H by season, the comparison of two series, and that of the two sides of a known time.

python -m tests.studies.groups [seasons | pairs | sides] [paths for each case]
"""

import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

import xhurst
from tests.distortions import CASES, WALK, Case, fbm, fgn, filtered, noisy

DAYS = pd.date_range("1970", "2019-12-31")
SEASONAL_H = {"DJF": 0.74, "JJA": 0.56, "MAM": 0.65, "SON": 0.65}
SAME_ALL_YEAR = [
    "fBm 0.7",
    "GARCH",
    "walk + noise 1",
    "fBm 0.7 + noise 3",
    "AR(1) 0.85",
    "fGn 0.65, AR(1) 0.6",
    "ARMA(0.7, −0.4)",
    "fGn 0.8, low-pass 0.3",
    "rain",
    "fGn 0.85 + white noise",
]
# Cases of one H, the first against each of the others.
UNLIKE = [
    (
        "fBm 0.5",
        ["walk + noise 0.3", "walk + noise 1", "AR(1) 0.3", "AR(1) 0.85", "ARMA(0.7, −0.4)"],
    ),
    ("fBm 0.5", ["GARCH", "walk + AR(1) 0.7 noise 2"]),
    ("walk + noise 1", ["walk + noise 3", "AR(1) 0.6"]),
    ("fBm 0.7", ["fBm 0.7 + noise 3", "fGn 0.7, AR(2) 0.5, 0.2"]),
]
UNLIKE_PAIRS = [(first, other) for first, others in UNLIKE for other in others]


def seasonal_paths(rng, count, ar=0.0, noise=0.0):
    """H follows the season, and winter is twice as loud as summer."""
    H = xr.DataArray(DAYS).dt.season.to_series().map(SEASONAL_H).to_numpy()
    steps = sum(fgn(rng, count, len(DAYS), own) * (own == H) for own in np.unique(H))
    steps *= 1 + np.cos(2 * np.pi * (DAYS.day_of_year.to_numpy() - 15) / 365) / 3
    return signal.lfilter([1], [1, -ar], steps).cumsum(axis=1) + rng.normal(0, noise, steps.shape)


def seasons(count):
    print("50 years by season: the worst season's error and coverage, and the range of their means")

    def row(name, paths, H):
        x = xr.DataArray(paths, {"time": DAYS}, ["path", "time"])
        found = x.hurst.overall(method="auto", by="time.season", full=True)
        error = np.sqrt(((found.H - H) ** 2).mean("path")).max()
        covered = ((found.lower <= H) & (found.upper >= H)).mean("path").min()
        print(f"{name:42} {error:.3f} {covered:5.0%} {np.ptp(found.H.mean('path').values):.3f}")

    rng, truth = np.random.default_rng(0), np.array(list(SEASONAL_H.values()))
    for options in {}, {"ar": 0.75}, {"noise": 1}:
        row(
            f"0.74 in winter, 0.56 in summer {options}",
            seasonal_paths(rng, count, **options),
            truth,
        )
    for name in SAME_ALL_YEAR:
        row(name, CASES[name].paths(rng, count, len(DAYS)), CASES[name].H)


def correlated(seed, count, n, first, second, rho):
    """Both cases filter the same random numbers, and the second has others mixed in."""
    a, same, other = (
        case.paths(np.random.default_rng(own), count, n)
        for case, own in [(first, seed), (second, seed), (second, seed + 1000)]
    )
    paths = a, rho * same + np.sqrt(1 - rho**2) * other
    return [xr.DataArray(x, {"time": np.arange(n)}, ["path", "time"]) for x in paths]


def rejected(result):
    return f"{(result.pvalue < 0.05).mean():6.1%}"


def pairs(count):
    print("Pairs of 4,000 that are told apart: independent; b of 1,500; ρ = 0.8; and half shifted")

    def row(name, first, second, method, seed):
        (a, apart), (_, b) = (correlated(seed, count, 6000, first, second, r) for r in (0, 0.8))
        others = apart[:, :4000], apart[:, 4500:], b[:, :4000], b[:, 2000:]
        found = (xhurst.compare(a[:, :4000], other, method=method) for other in others)
        print(f"{method:11}{name:46}", *map(rejected, found))

    alike = ["fBm 0.7", "GARCH", "walk + noise 1", "AR(1) 0.85", "fGn 0.65, AR(1) 0.6"]
    for seed, (first, second) in enumerate([*zip(alike, alike, strict=True), *UNLIKE_PAIRS]):
        row(f"{first} | {second}", CASES[first], CASES[second], "auto", seed)
    for method in "ratio", "log", "block", "multiscale", "nugget":
        for name in "fBm 0.7", "GARCH":
            row(name, CASES[name], CASES[name], method, 20)
    row("H = 0.5 | 0.55", fbm(0.5 + 1e-9), fbm(0.55), "multiscale", 21)
    row("H = 0.5 | 0.65", fbm(0.5 + 1e-9), fbm(0.65), "auto", 22)


def sides(count):
    print('Series in which constancy_test(method="auto", at=the middle) rejects')
    weather = filtered(0.5, ar=[0.75])
    with_memory = Case(0.9, lambda *size: weather.paths(*size) + 0.9 * fbm(0.9).paths(*size))
    rows = {name: (CASES[name], CASES[name], 5000) for name in SAME_ALL_YEAR}
    rows |= {f"{a} | {b}": (CASES[a], CASES[b], 5000) for a, b in UNLIKE_PAIRS}
    rows |= {
        "H = 0.5 | 0.6": (WALK, fbm(0.6), 5000),
        "H = 0.4 | 0.65, 1,000 samples": (fbm(0.4), fbm(0.65), 1000),
        "H = 0.5 | 0.65, noise 0.5": (noisy(WALK, 0.5), noisy(fbm(0.65), 0.5), 5000),
        "H = 0.5 | 0.65, noise 1": (noisy(WALK, 1), noisy(fbm(0.65), 1), 5000),
        "H = 0.5 | 0.7, AR(1) 0.5": (filtered(0.5, [0.5]), filtered(0.7, [0.5]), 5000),
        "AR(1) 0.75, fGn 0.9 in one half of 40,000": (with_memory, weather, 40_000),
    }
    for seed, (name, (*cases, n)) in enumerate(rows.items()):
        rng = np.random.default_rng(100 + seed)
        steps = np.hstack([np.diff(case.paths(rng, count, n // 2 + 1)) for case in cases])
        found = xhurst.constancy_test(steps.cumsum(axis=1), method="auto", at=n // 2)
        print(f"{name:46}", rejected(found))


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    studies = {study.__name__: study for study in (seasons, pairs, sides)}
    for study in [studies[sys.argv[1]]] if len(sys.argv) > 1 else studies.values():
        study(int(sys.argv[2]) if len(sys.argv) > 2 else 200)
