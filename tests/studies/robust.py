"""Coverage and width of `local`'s robust intervals. Run: python -m tests.studies.robust [window]"""

import sys
import warnings

import numpy as np
from scipy import signal

import xhurst
from tests import distortions
from tests.measure import table
from tests.scenarios import covered

METHODS = "ratio", "multiscale", "nugget", "log"
WINDOWS = 101, 501, 2001


def stochastic_volatility(sd, H=0.5):
    """The logarithm of the volatility is AR(1), with a coefficient of 0.98 and this spread."""

    def steps(rng, count, n):
        shocks = rng.normal(0, sd * np.sqrt(1 - 0.98**2), (count, n + distortions.BURN_IN))
        log_volatility = signal.lfilter([1], [1, -0.98], shocks)[:, distortions.BURN_IN :]
        return distortions.fgn(rng, count, n, H) * np.exp(log_volatility)

    return distortions.summed(H, steps)


CASES = {name: distortions.CASES[name] for name in ("fBm 0.3", "fBm 0.7", "GARCH", "Student 3")}
CASES |= {f"volatility {sd}": stochastic_volatility(sd) for sd in (0.5, 1)}


def measure(paths, H, **options):
    """Return the coverage of both kinds of interval, and the mean ratio of their widths."""
    options |= {"full": True, "clip": False, "step": options["window"] // 4}
    gaussian, robust = (xhurst.local(paths, variance=v, **options) for v in ("gaussian", "robust"))
    return covered(gaussian, H), covered(robust, H), float((robust.stderr / gaussian.stderr).mean())


def coverage(windows):
    print("### 95 % intervals that cover, Gaussian / robust (%), and the ratio of their widths\n")
    rows = {(method, window): [] for method in METHODS for window in windows}
    for window in windows:
        for seed, case in enumerate(CASES.values()):
            paths = case.paths(np.random.default_rng([window, seed]), 200, 10 * window)
            for method in METHODS:
                gaussian, robust, width = measure(paths, case.H, method=method, window=window)
                rows[method, window].append(
                    f"{100 * gaussian:.0f} / {100 * robust:.1f} ({width:.2f})"
                )
    table(["method", "window", *CASES], [[*key, *row] for key, row in rows.items()])


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    coverage([int(window) for window in sys.argv[1:]] or WINDOWS)
