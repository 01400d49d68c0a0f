"""`gaps="uneven"` on 4,000 samples at uneven times: python -m tests.studies.uneven

Name `paths`, `slices`, `curves` or `even` to run only that part.
"""

import sys
import warnings
from functools import cache

import numpy as np

import xhurst
from tests import uneven, varying
from tests.measure import table

N, PATHS, SEED, EXPONENTS = 4000, 200, 22, (0.2, 0.5, 0.8)
UNEVEN = {"gaps": "uneven", "method": "auto"}


@cache
def fine(H):
    return uneven.fine_paths(H, PATHS, SEED + round(10 * H))


def score(x, H, **options):
    """Return the bias, the RMSE, the coverage, and the shares of false tests and changes."""
    whole = xhurst.overall(x, full=True, **UNEVEN, **options)
    test, found = (call(x, **UNEVEN, **options) for call in (xhurst.constancy_test, xhurst.changes))
    error, covered = whole.H.values - H, (whole.lower <= H) & (H <= whole.upper)
    false = (test.pvalue < 0.05).mean(), (found["count"] > 0).mean()
    return error.mean(), np.sqrt(np.mean(error**2)), *map(float, (covered.mean(), *false))


def row(names, scores):
    """Each column has its values at the three exponents."""
    formats = "+.3f", ".3f", ".0%", ".1%", ".1%"
    columns = zip(np.transpose(scores), formats, strict=True)
    return [*names, *(" / ".join(format(v, f) for v in values) for values, f in columns)]


HEADER = ["bias", "RMSE", "coverage", "false test", "false changes"]


def paths():
    rows = []
    for spacing in uneven.STEPS:
        at = uneven.places(spacing, N, SEED)
        for noise in None, "white", "bounce":
            scores = [score(uneven.sampled(fine(H), at, noise, SEED), H) for H in EXPONENTS]
            rows.append(row([spacing, noise or "none"], scores))
    table(["times", "noise", *HEADER], rows)


def slices():
    rows = []
    for spacing, missing in (
        ("growing 10", 0),
        ("growing 50", 0),
        ("growing 10", 0.03),
        ("scattered", 0),
    ):
        scatter = np.random.default_rng(SEED).lognormal(4, 0.2, N + 1).cumsum().astype(int)
        edges, scores = (
            uneven.places(spacing, N + 1, SEED) if spacing in uneven.STEPS else scatter,
            [],
        )
        for H in EXPONENTS:
            x = uneven.slices(fine(H), edges)
            x = x.where(np.random.default_rng(SEED).random(x.sizes["time"]) >= missing)
            scores.append(score(x, H, kind="noise"))
        rows.append(row([spacing, f"{missing:.0%}"], scores))
    table(["slices", "missing", *HEADER], rows)


def curves():
    """H(t) in windows of a fifth of the record, and a step of 0.2 in its middle."""
    size, rows = {"path": 40}, []
    wave, step = (
        xhurst.simulate.ito_mbm(uneven.GRID, H, size=size, seed=SEED).transpose(..., "time").values
        for H in (varying.wave, lambda u: np.where(u < 0.5, 0.4, 0.6))
    )
    for spacing in uneven.STEPS:
        at = uneven.places(spacing, N, SEED)
        found = xhurst.local(uneven.sampled(wave, at), window=uneven.GRID / 5, full=True, **UNEVEN)
        H = varying.wave(at / uneven.GRID)
        covered = ((found.lower <= H) & (H <= found.upper)).sum() / found.H.count()
        changes = xhurst.changes(uneven.sampled(step, at), **UNEVEN)
        error, power = np.sqrt(((found.H - H) ** 2).mean()), (changes["count"] > 0).mean()
        rows.append([spacing, f"{error:.3f}", f"{H.std():.3f}", f"{covered:.0%}", f"{power:.0%}"])
    table(["times", "RMSE of H(t)", "spread of the true H(t)", "coverage", "step found"], rows)


def even():
    """The root mean square difference from the usual call, in its standard errors."""
    rows = []
    for method in "auto", "nugget", "multiscale":
        cells = []
        for call, options in (xhurst.overall, {}), (xhurst.local, {"window": 1001}):
            ratios = []
            for H in EXPONENTS:
                x = uneven.labelled(fine(H)[:, :N], np.arange(N))
                usual = call(x, method=method, full=True, **options)
                other = call(x, method=method, gaps="uneven", **options)
                ratios.append(np.sqrt((((other - usual.H) / usual.stderr) ** 2).mean()))
            cells.append(" / ".join(f"{ratio:.2f}" for ratio in ratios))
        rows.append([method, *cells])
    table(["method", "overall", "local"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    for part in sys.argv[1:] or ["paths", "slices", "curves", "even"]:
        globals()[part]()
