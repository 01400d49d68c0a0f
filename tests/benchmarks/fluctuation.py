"""`dfa` against MFDFA, on one core. Run: python -m tests.benchmarks.fluctuation"""

import time
import warnings

import dask
import numpy as np
import xarray as xr
from MFDFA import MFDFA
from threadpoolctl import threadpool_limits

import xhurst
from tests.measure import race, table

Q = [-2, 2, 4]


def peer(x, scales, order, q):
    return np.array([MFDFA(row, scales, order=order, q=np.array(q))[1] for row in x.values])


def agreement(x, scales):
    far = x + 1e6
    forms = {
        "noise": (x, "noise", x),
        "noise + 10⁶": (far, "noise", far),
        "noise + 10⁶, in chunks of 1,000": (far.chunk(time=1000), "noise", far),
        "its running sum + 10⁶, as a path": (x.cumsum("time") + 1e6, "path", x),
    }
    for name, (data, kind, summed) in forms.items():
        own = [data.hurst.dfa(scales=scales, order=m, q=Q, kind=kind) for m in (1, 2, 3)]
        ratios = [r.fluctuation.values / peer(summed, scales, r.order, Q) for r in own]
        yield name, *(f"{abs(ratio - 1).max():.0e}" for ratio in ratios)


def speed(x, scales):
    for order, q in (1, [2]), (2, [2]), (3, [2]), (2, Q):
        calls = {
            "own": lambda m=order, q=q: x.hurst.dfa(order=m, q=q, kind="noise"),
            "peer": lambda m=order, q=q: peer(x, scales, m, q),
        }
        own, other = race(calls, repeats=3, clock=time.process_time).values()
        yield order, ", ".join(map(str, q)), f"{own:.3f}", f"{other:.2f}", f"{other / own:.0f}"


def white_noise(rng):
    for n in 256, 1000, 9000:
        x = xr.DataArray(rng.normal(size=(2000, n)), dims=("series", "time"))
        found = [x.hurst.rescaled_range(kind="noise", corrected=c).H for c in (True, False)]
        found += [x.hurst.dfa(kind="noise").alpha, x.hurst.overall(kind="noise", method="auto")]
        yield f"{n:,}", *(f"{H.mean():.3f} ± {H.std():.3f}" for H in found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    noise = xhurst.simulate.fgn(9000, 0.7, size={"series": 200}, seed=1)
    noise = (noise / noise.std()).transpose("series", "time")
    lengths = noise[0].hurst.dfa(kind="noise").scale.values
    with threadpool_limits(1), dask.config.set(num_workers=1):
        header = ["largest relative difference", "order 1", "order 2", "order 3"]
        table(header, agreement(noise[:10], lengths))
        table(["order", "q", "xhurst, s", "MFDFA, s", "ratio"], speed(noise, lengths))
        header = ["white noise of", "R/S", "R/S, not corrected", "DFA", '`overall`, "auto"']
        table(header, white_noise(np.random.default_rng(1)))
