"""The bands of H(t), and the test for a drift: python -m tests.studies.bands

Name `distorted`, `short`, `methods`, `slowing` or `shuffled` to run only that part.
"""

import sys
import warnings

import numpy as np

import xhurst
from tests import uneven, varying
from tests.measure import table

SEED, N, COUNT = 29, 16_384, 200


def percent(share):
    return f"{100 * float(share):.0f} %"


def holds(band, H=0.5):
    return 1 - ((band.lower > H) | (band.upper < H)).any("time").mean()


def fits_no_line(band):
    return (band.lower.max("time") > band.upper.min("time")).mean()


def curve(x, band, method="auto", **options):
    return xhurst.local(x, method=method, full=True, band=band, clip=False, step=16, **options)


def rejected(result):
    return (result.pvalue < 0.05).mean()


def false_rates(x, method="auto", **options):
    """Return how often the simultaneous band holds H = 0.5, and how often a change is found."""
    simultaneous, change = (
        curve(x, band, method, **options) for band in ("simultaneous", "change")
    )
    test = xhurst.constancy_test(x, method=method, alternative="trend", **options)
    return holds(simultaneous), fits_no_line(change), rejected(test)


def paths(name, H, n, count):
    return varying.simulate(name, H, n, count, [SEED, n, count, list(varying.CASES).index(name)])


def distorted():
    rows = []
    for name in varying.CASES:
        stepping = paths(name, varying.step, N, COUNT // 2)
        drifting = paths(name, lambda u: 0.48 + 0.14 * u, N, COUNT // 2)
        cusum, trend = (
            xhurst.constancy_test(drifting, method="auto", alternative=alternative)
            for alternative in ("any", "trend")
        )
        power = fits_no_line(curve(stepping, "change")), rejected(trend), rejected(cusum)
        drift = trend.drift.mean(), trend.drift.std(), trend.stderr.mean()
        rows.append([*false_rates(paths(name, 0.5, N, COUNT)), *power, *drift])
    rows.append(np.mean(rows, axis=0))
    header = "whole curve held", "false: change band", '`"trend"`', "step of 0.12: change band"
    table(
        ["case", *header, 'drift of 0.14: `"trend"`', "CUSUM", "`drift`", "its spread", "`stderr`"],
        (
            [name, *map(percent, row[:6]), *(f"{y:.3f}" for y in row[6:])]
            for name, row in zip([*varying.CASES, "mean"], rows, strict=True)
        ),
    )


def short(n=4096):
    rows = [false_rates(paths(name, 0.5, n, COUNT)) for name in varying.CASES]
    rows.append(np.mean(rows, axis=0))
    table(
        [f"n = {n:,}", "whole curve held", "false: change band", '`"trend"`'],
        (
            [name, *map(percent, row)]
            for name, row in zip([*varying.CASES, "mean"], rows, strict=True)
        ),
    )


def methods():
    """On clean series, for each way of weighting a window."""
    x = paths("clean", 0.5, N, 2 * COUNT)
    holes = np.where(np.random.default_rng(SEED).random(x.shape) < 0.2, np.nan, x)
    at = uneven.places("Poisson", N // 4, SEED, N)
    settings = {
        "default": (x, {}),
        "uniform": (x, {"kernel": "uniform"}),
        "biweight, degree 2": (x, {"kernel": "biweight", "degree": 2}),
        "past": (x, {"side": "past"}),
        "triangular, future, degree 1": (
            x,
            {"kernel": "triangular", "side": "future", "degree": 1},
        ),
        "a fifth missing": (holes, {}),
        "uneven": (uneven.sampled(x, at), {"gaps": "uneven"}),
    }
    names, rows = ("ratio", "log", "multiscale", "nugget", "auto"), []
    for label, (data, options) in settings.items():
        rows.append([label])
        for method in names:
            if label == "uneven" and method in ("ratio", "log"):
                rows[-1].append("")
                continue
            data = data[:COUNT] if method == "auto" else data
            held = holds(curve(data, "simultaneous", method, **options))
            false = fits_no_line(curve(data, "change", method, **options))
            rows[-1].append(f"{percent(held)}, {percent(false)}")
    table(["whole curve held, false change", *(f'`"{name}"`' for name in names)], rows)


def slowing(n=1800):
    """Critical slowing down: the coefficient of AR(1) noise rises."""
    rows = []
    for first, last in (0.7, 0.9), (0.8, 0.8):
        x = np.random.default_rng(SEED).standard_normal((n, 5 * COUNT))
        for t, phi in enumerate(np.linspace(first, last, n)[1:]):
            x[t + 1] += phi * x[t]
        tests = (
            xhurst.constancy_test(x.T, kind="noise", method=method, alternative="increasing")
            for method in ("multiscale", "auto")
        )
        rows.append([f"{first} to {last}", *(percent(rejected(test)) for test in tests)])
    table(['`"increasing"`', '`"multiscale"`', '`"auto"`'], rows)


def with_shuffled_signs(prices):
    """Return rows for real volatility under H = 0.5."""
    returns = np.diff(np.log(prices))
    signs = np.random.default_rng(SEED).choice([-1, 1], (COUNT, len(returns)))
    x = (returns * signs).cumsum(axis=1)
    robust = (
        curve(x, band, "multiscale", variance="robust") for band in ("simultaneous", "change")
    )
    return [
        ['`"auto"`', *map(percent, false_rates(x))],
        ['`"multiscale"`', *map(percent, false_rates(x, "multiscale"))],
        [
            'that, with `variance="robust"`',
            percent(holds(next(robust))),
            percent(fits_no_line(next(robust))),
            "",
        ],
    ]


def shuffled():
    from arch.data import nasdaq, sp500

    for name, source in ("S&P 500", sp500), ("Nasdaq", nasdaq):
        rows = with_shuffled_signs(source.load()["Adj Close"].to_numpy())
        table([name, "whole curve held", "false: change band", '`"trend"`'], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in distorted, short, methods, slowing, shuffled:
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
