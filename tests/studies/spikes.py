"""What `despike` mends, and what it changes in series that need no mending.

Run: python -m tests.studies.spikes
"""

import warnings

import numpy as np
import xarray as xr

import xhurst
from tests.measure import table

HURSTS = 0.1, 0.3, 0.5, 0.7, 0.9
FAULTS = [("noise", "spikes"), *((k, f) for k in ("path", "price") for f in ("spikes", "jumps"))]


def steps(H, n, count, seed):
    """Fractional Gaussian noise of unit variance, as (series, time)."""
    return xhurst.simulate.fgn(n, H, size={"s": count}, seed=seed).transpose("s", "time").values


def wrap(values, kind):
    return xr.DataArray(
        50 * np.exp(values / 1e3) if kind == "price" else values, dims=["s", "time"]
    )


def mended(n, count):
    print(f"### RMSE with 0.2 % of samples hit by 20 sd: {count} series of {n:,}\n")
    print("Each cell: as it is / after `despike`, both over the RMSE of the clean series.\n")
    rows = {}
    for seed, H in enumerate(HURSTS):
        rng, noise = np.random.default_rng([n, seed]), steps(H, n, count, seed)
        hits = 20 * rng.choice([-1, 1], noise.shape) * (rng.random(noise.shape) < 0.002)
        for kind, fault in FAULTS:
            clean = noise if kind == "noise" else noise.cumsum(axis=1)
            hit = wrap(clean + (hits if fault == "spikes" else hits.cumsum(axis=1)), kind)
            forms = wrap(clean, kind), hit, hit.hurst.despike(kind=kind)
            for method in "ratio", "multiscale":
                errors = (x.hurst.overall(kind=kind, method=method) - H for x in forms)
                base, before, after = (np.sqrt(np.mean(error.values**2)) for error in errors)
                cell = f"{before / base:.0f} / {after / base:.2f}"
                rows.setdefault((f"{kind}, {fault}", method), []).append(cell)
    table(["data", "method", *(f"H = {H}" for H in HURSTS)], [[*k, *v] for k, v in rows.items()])


def changed(x, kind):
    return int((x.hurst.despike(kind=kind) != x).sum())


def untouched(samples=2_000_000):
    print(f"### Samples changed in {samples:,} clean Gaussian ones: noise / path\n")
    rows = []
    for n in 20, 100, 1000, 10_000, 1_000_000:
        rows.append([f"{n:,}"])
        for seed, H in enumerate(HURSTS):
            noise = steps(H, n, samples // n, 100 + seed)
            counts = (
                changed(wrap(noise, "noise"), "noise"),
                changed(wrap(noise.cumsum(1), ""), "path"),
            )
            rows[-1].append(" / ".join(map(str, counts)))
    table(["length", *(f"H = {H}" for H in HURSTS)], rows)


def power(n=5000, count=200):
    print(f"### Faults found, by their size in sd, in random walks and white noise of {n:,} (%)\n")
    noise, at, sizes = steps(0.5, n, count, 0), n // 2, (6, 7, 8, 10)
    rows = [["spike in noise"], ["spike in a path"], ["jump"]]
    for size in sizes:
        spike = size * (np.arange(n) == at)
        forms = (noise + spike, "noise"), (noise.cumsum(1) + spike, "path")
        for row, (values, kind) in zip(
            rows, [*forms, ((noise + spike).cumsum(1), "path")], strict=True
        ):
            found = wrap(values, kind).hurst.despike(kind=kind).values[:, at] != values[:, at]
            row.append(f"{100 * found.mean():.0f}")
    table(["fault", *sizes], rows)


def other_laws(n=5000, count=100):
    print("### Steps changed in series that are not Gaussian, per 10,000\n")
    rng, shape = np.random.default_rng(0), (count, n)
    noise, u = rng.normal(size=shape), np.arange(n) / n

    def rain(wet):
        return np.round(rng.gamma(0.7, 8, shape) * (rng.random(shape) < wet), 1)

    cases = {
        "volatility that switches tenfold every 250 steps": (
            (noise * np.where(np.arange(n) // 250 % 2, 10, 1)).cumsum(1),
            "path",
        ),
        "a drift that swings by 20 sd": ((noise + 20 * np.sin(20 * u)).cumsum(1), "path"),
        "noise whose level steps by 20 sd": (noise + 20 * (u > 0.4), "noise"),
        "a rounded path, 92 % of steps zero": (np.round(0.1 * noise.cumsum(1)), "path"),
        "30 % missing": (np.where(rng.random(shape) < 0.3, np.nan, noise.cumsum(1)), "path"),
        "rain on 5 % of days": (rain(0.05), "noise"),
        "rain on 50 % of days": (rain(0.5), "noise"),
        "lognormal noise": (np.exp(noise), "noise"),
        "Student 3 steps": (rng.standard_t(3, shape).cumsum(1), "path"),
    }
    rows = []
    for name, (values, kind) in cases.items():
        forms = values, wrap(values, kind).hurst.despike(kind=kind).values
        before, after = forms if kind == "noise" else map(np.diff, forms)
        share = np.mean(~np.isclose(before, after, rtol=0, atol=1e-9, equal_nan=True))
        rows.append([name, f"{1e4 * share:.1f}"])
    table(["data", "changed"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    mended(8192, 100)
    mended(100_000, 16)
    untouched()
    power()
    other_laws()
