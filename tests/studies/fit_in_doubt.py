"""`integrated` and `goodness_of_fit` with `method="auto"`: python -m tests.studies.fit_in_doubt

Name `even` or `uneven` to run only that part.
"""

import sys
import warnings

import numpy as np

import xhurst
from tests import uneven, varying
from tests.measure import table

N, PATHS, SEED = 16_384, 200, 23


def rejected(x, null, **options):
    return float((xhurst.goodness_of_fit(x, null, method="auto", **options).pvalue < 0.05).mean())


def covered(x, H, u, **options):
    """Return the least coverage of the integral of a function H, over three times."""
    at = [x.shape[1] // 4, x.shape[1] // 2, -1]
    found = xhurst.integrated(x, method="auto", full=True, **options).isel(time=at)
    truth = np.cumsum(np.diff(u, prepend=0) * H(u))[at]
    return float(((found.lower <= truth) & (truth <= found.upper)).mean(found.stderr.dims[0]).min())


def even():
    rows, u = [], np.arange(1, N + 1) / N
    for i, name in enumerate(varying.CASES):
        flat = varying.simulate(name, 0.5, N, PATHS, [SEED, i])
        wave = varying.simulate(name, varying.wave, N, PATHS // 2, [SEED, i])
        true = [rejected(flat, null) for null in (0.5, "constant", "linear", "increasing")]
        true.append(rejected(wave, varying.wave))
        cover = covered(flat, lambda u: 0.5, u), covered(wave, varying.wave, u)
        rows.append([*true, *cover, rejected(flat, 0.6), rejected(wave, 0.55)])
    rows.append(np.mean(rows, axis=0))
    true = "true: 0.5", "constant", "linear", "increasing", "the sine"
    table(
        ["case", *true, "covered: 0.5", "the sine", "false: 0.6", "0.55 for the sine"],
        (
            [name, *(f"{100 * y:.0f} %" for y in row)]
            for name, row in zip([*varying.CASES, "mean"], rows, strict=True)
        ),
    )


def uneven_samples():
    rows, paths = [], {H: uneven.fine_paths(H, PATHS, SEED) for H in (0.2, 0.5, 0.8)}
    for spacing in uneven.STEPS:
        at = uneven.places(spacing, 4000, SEED)
        u = (at - at[0]) / np.ptp(at)
        for noise in None, "white", "bounce":
            scores = []
            for H, fine in paths.items():
                x = uneven.sampled(fine, at, noise, SEED)
                true = (rejected(x, null, gaps="uneven") for null in (H, "constant", "linear"))
                scores.append([*true, 1 - covered(x, lambda u, H=H: H, u, gaps="uneven")])
            rows.append([spacing, noise or "none", *(f"{y:.1%}" for y in np.max(scores, axis=0))])
    table(["times", "noise", "true: its H", "constant", "linear", "not covered"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for name, part in {"even": even, "uneven": uneven_samples}.items():
        if name in sys.argv or len(sys.argv) == 1:
            part()
