"""How often clean series get a warning, misleading ones do not, and the right cause is named.

Run: python -m tests.studies.advice [series per cell]
"""

import sys
import warnings
from collections import Counter

import numpy as np
import pandas as pd
import xarray as xr

import xhurst
from tests import distortions
from tests.analysis.daily import remembering, topics
from tests.measure import table
from tests.scenarios import scenario

DAYS = np.datetime64("1950-01-01", "s") + np.arange(30_000) * np.timedelta64(1, "D")
CALLS = {
    "overall": xhurst.overall,
    "overall, auto": lambda x, **options: xhurst.overall(x, method="auto", **options),
    "local": xhurst.local,
    "constancy_test": xhurst.constancy_test,
}
VARYING = {
    "H rises": lambda u: 0.2 + 0.6 * u,
    "H steps": lambda u: np.where(u < 0.5, 0.7, 0.3),
    "H waves": lambda u: 0.5 + 0.3 * np.sin(4 * np.pi * u),
}


def warned(call, paths, kind):
    """Return, for each path, its result and whether it came with a warning."""
    values = np.diff(paths, prepend=0) if kind == "noise" else paths
    results, said = [], []
    for row in values:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results.append(call(xr.DataArray(row, {"time": DAYS[: len(row)]}), kind=kind))
        said.append(any(w.category is xhurst.HurstWarning for w in caught))
    return results, np.array(said)


def clean(name, n, count, seed):
    if name not in VARYING:
        return scenario(name, n, count, seed)[0].values
    halves = [
        xhurst.simulate.ito_mbm(n, VARYING[name], size={"path": count // 2}, seed=seed, **options)
        for options in ({}, {"normalize": "step"})
    ]
    return np.concatenate(halves)


def false_warnings(count):
    names = [f"fBm {H}" for H in (0.1, 0.3, 0.5, 0.7, 0.9)] + ["GARCH", "Student 3", *VARYING]
    for title, call in CALLS.items():
        for n in 300, 3000, 30_000:
            row = [f"`{title}`", f"{n:,}"]
            for seed, name in enumerate(names):
                if name in VARYING and title.startswith("overall"):
                    row.append("")
                    continue
                paths = clean(name, n, count, seed)
                shares = [warned(call, paths, kind)[1].mean() for kind in ("path", "noise")]
                row.append(f"{100 * max(shares):.1f}")
            yield row, ["call", "n", *names]


def misleading(count, n=8192):
    """Yield paths whose H is known, and the kind in which a user would have them."""
    for seed, name in enumerate(distortions.COMMON | distortions.HELD_OUT):
        yield name, *distortions.simulate(name, n, count, seed), "path"
    rng = np.random.default_rng(1)
    for H in 0.2, 0.8:
        noise = xhurst.simulate.fgn(n, H, size={"path": count}, seed=rng).values
        one = np.arange(n) == rng.integers(n, size=(count, 1))
        yield f"fGn {H}, one value of 150 sd", (noise + 150 * one).cumsum(axis=1), H, "noise"
        yield f"fBm {H}, one spike of 150 sd", noise.cumsum(axis=1) + 150 * one, H, "path"
        for period in 7, 24, 365.25:
            cycle = np.sqrt(period) * np.sin(2 * np.pi * np.arange(n) / period)
            yield f"fGn {H}, a cycle of {period}", (noise + cycle).cumsum(axis=1), H, "noise"


def missed_warnings(count):
    for name, paths, H, kind in misleading(count):
        results, said = warned(xhurst.overall, paths, kind)
        if (moved := abs(np.array(results) - H) > 0.15).mean() >= 0.1:
            others = [warned(CALLS[call], paths[moved], kind)[1] for call in list(CALLS)[2:]]
            shares = [f"{100 * own.mean():.0f}" for own in (said[moved], *others)]
            yield name, f"{np.mean(results) - H:+.2f}", *shares


def faults(rng, n=8192):
    """Yield a series for each cause, with its kind and the rule that should name it."""
    steps = distortions.fgn(rng, 1, n, 0.7)[0]
    steps = steps / steps.std()
    holed = pd.Series(5 + steps)
    for start in rng.integers(100, n - 200, 3):
        holed.iloc[start : start + 100] = np.nan
    yield "outages filled by the last value", holed.ffill(), "noise", "filled"
    yield "outages filled by lines", holed.interpolate(), "noise", "filled"
    yield "outages filled by zeros", holed.fillna(0), "noise", "filled"
    yield "a path rounded to 10 steps", np.round(steps.cumsum() / 10), "path", "rounded"
    rain = np.maximum(steps - 0.8, 0)
    yield "rain summed over each 32", rain.reshape(-1, 32).cumsum(axis=1).ravel(), "noise", "resets"
    for memory in 0.87, 0.95, 0.99:
        level = remembering(rng.standard_normal(n), memory)
        for kind in "path", "noise":
            yield f"AR(1) {memory} as {kind}", level, kind, "reverts"
    yield "a walk as noise", rng.standard_normal(n).cumsum(), "noise", "kind"


def causes_named(count):
    rng, named = np.random.default_rng(2), Counter()
    for _ in range(count):
        for name, x, kind, rule in faults(rng):
            named[name] += topics(xhurst.overall, x, kind=kind) == [rule]
    return [(name, f"{100 * hits / count:.0f}") for name, hits in named.items()]


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 400
    rows, headers = zip(*false_warnings(count), strict=True)
    table(headers[0], rows)
    header = ["series", "error in H", "`overall`", "`local`", "`constancy_test`"]
    table(header, missed_warnings(count // 2))
    table(["series", "that cause alone is named"], causes_named(count // 2))
