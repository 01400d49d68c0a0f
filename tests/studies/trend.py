"""False trends and power of `trend`, and of the usual tests: python -m tests.studies.trend

Name parts to run only those: level, limits, few_cycles, uneven, peers (with pymannkendall).
"""

import sys
import warnings
import zlib

import numpy as np
import scipy
import xarray as xr

import xhurst
from tests import distortions
from tests.distortions import fgn
from tests.measure import table

SEED = 31
SERIES = {100: 2000, 500: 2000, 2000: 1000, 15_000: 800}  # by length
SCORES = "% false at 5 %, at 1 %; % power"
PEERS_LENGTH, PEERS_SERIES = 500, 200  # the time of Mann–Kendall's tests grows as n²


def filtered(H, ar=(), ma=()):
    paths = distortions.filtered(H, ar, ma).paths
    return lambda rng, count, n: np.diff(paths(rng, count, n + 1))


def skewed(rng, count, n):
    return np.exp(0.8 * fgn(rng, count, n, 0.8))


def seasons(period):
    def values(rng, count, n):
        return filtered(0.7, [0.3])(rng, count, n) + 5 * np.cos(2 * np.pi * np.arange(n) / period)

    return values


def without(missing, H=0.8):
    """Take out the samples that `missing` gives, from uniform draws and the share of time."""

    def values(rng, count, n):
        lost = missing(rng.random((count, n)), np.arange(n) / n)
        return np.where(lost, np.nan, fgn(rng, count, n, H))

    return values


def hidden(sd):
    return lambda rng, count, n: fgn(rng, count, n, 0.9) + sd * fgn(rng, count, n, 0.5)


PATH = {"kind": "path"}
# Each case has a function that simulates it, and options for `trend`.
CASES = {
    "white": (filtered(0.5), {}),
    "AR(1) 0.85": (filtered(0.5, [0.85]), {}),
    "H = 0.7": (filtered(0.7), {}),
    "H = 0.85": (filtered(0.85), {}),
    "H = 0.95": (filtered(0.95), {}),
    "H = 0.7 through AR(1) 0.6": (filtered(0.7, [0.6]), {}),
    "H = 0.9 through AR(1) 0.6": (filtered(0.9, [0.6]), {}),
    "H = 0.8, lognormal": (skewed, {}),
    "H = 0.7, AR(1) 0.3, seasons of 12": (seasons(12), {"periods": 12}),
    "H = 0.8, 20 % missing": (without(lambda draw, u: draw < 0.2), {}),
    "H = 0.95, 20 % missing": (without(lambda draw, u: draw < 0.2, 0.95), {}),
    "H = 0.8, a hole of 40 %": (without(lambda draw, u: abs(u - 0.45) < 0.2), {}),
    "H = 0.8, first half 60 % missing": (without(lambda draw, u: (u < 0.5) & (draw < 0.6)), {}),
    "random walk, as a path": (distortions.fbm(0.5).paths, PATH),
    "fBm 0.8, as a path": (distortions.fbm(0.8).paths, PATH),
}
LIMITS = {
    "H = 0.9 plus white": (hidden(1), {}),
    "H = 0.9 plus white × 2": (hidden(2), {}),
    "H = 0.85 through MA(1) −0.5": (filtered(0.85, ma=[-0.5]), {}),
    "random walk, as noise": (distortions.fbm(0.5).paths, {}),
}
BESIDE_PEERS = [*list(CASES)[:6], "H = 0.8, lognormal", "H = 0.9 plus white"]


def simulate(name, n, count):
    values, options = (CASES | LIMITS)[name]
    return values(np.random.default_rng([SEED, n, zlib.crc32(name.encode())]), count, n), options


def scores(x, **options):
    """Return the shares of false trends at 5 % and 1 %, and the power for three true errors."""
    found = xhurst.trend(x, **options).dropna("dim_0")
    # A line that is added moves the slope and its interval, and changes nothing else.
    added = 3 * np.sqrt((found.slope**2).mean())
    shares = found.pvalue < 0.05, found.pvalue < 0.01, found.lower + added > 0
    return [100 * float(share.mean()) for share in shares]


def described(x, **options):
    return "{:.1f}, {:.1f}; {:.0f}".format(*scores(x, **options))


def by_length(names, series):
    rows = []
    for name in names:
        cases = (simulate(name, n, count) for n, count in series.items())
        rows.append([name, *(described(x, **options) for x, options in cases)])
    table([SCORES, *(f"n = {n:,}" for n in series)], rows)


def level():
    by_length(CASES, SERIES)


def limits():
    by_length(LIMITS, SERIES)
    by_length(list(CASES)[:7], {20: 2000, 30: 2000, 50: 2000})


def few_cycles():
    """Days, with a year fitted to them."""
    lengths, rows = (500, 730, 1096, 2000), []
    for name in "white", "H = 0.7", "H = 0.95":
        rows.append([name, *(described(simulate(name, n, 1000)[0], periods=365) for n in lengths)])
    table([SCORES, *(f"{n:,} days" for n in lengths)], rows)


def uneven():
    """Paths at 500 random times, which thin out fourfold along the record."""
    rng, chances, rows = np.random.default_rng(SEED), 1 / np.linspace(1, 4, 8000), []
    time = np.sort(rng.choice(8000, 500, replace=False, p=chances / chances.sum()))
    for H in 0.3, 0.7:
        x = fgn(rng, 200, 8000, H).cumsum(axis=1)[:, time]
        x = xr.DataArray(x, {"time": time}, ["dim_0", "time"])
        rows.append([f"fBm {H}", described(x, kind="path", gaps="uneven")])
    table(["uneven", SCORES], rows)


def ar1_pvalue(x):
    """The t-test with the effective sample size n (1 − r) / (1 + r) of the residuals."""
    n, time = len(x), np.arange(len(x))
    line = scipy.stats.linregress(time, x)
    residuals = x - line.intercept - line.slope * time
    r = np.corrcoef(residuals[1:], residuals[:-1])[0, 1]
    freedom = max(n * (1 - r) / (1 + r) - 2, 1)
    return 2 * scipy.stats.t.sf(abs(line.slope) / line.stderr * np.sqrt(freedom / (n - 2)), freedom)


def peers():
    import pymannkendall

    tests = {
        "`trend`": lambda x: xhurst.trend(x).pvalue.values,
        "AR(1) correction": lambda x: [ar1_pvalue(one) for one in x],
        "Mann–Kendall": lambda x: [pymannkendall.original_test(one).p for one in x],
        "Hamed–Rao": lambda x: [pymannkendall.hamed_rao_modification_test(one).p for one in x],
    }
    rows = []
    for name in BESIDE_PEERS:
        x, _ = simulate(name, PEERS_LENGTH, PEERS_SERIES)
        rows.append([name, *(f"{100 * np.less(p(x), 0.05).mean():.1f}" for p in tests.values())])
    table([f"% false trends at 5 %, n = {PEERS_LENGTH}", *tests], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    parts = {part.__name__: part for part in (level, limits, few_cycles, uneven, peers)}
    for name in sys.argv[1:] or parts:
        parts[name]()
