"""Where "auto" is the wrong choice: in short windows, and where short memory is the signal.

Run it with `python -m tests.studies.short_memory`.
"""

import warnings

import numpy as np

import xhurst

PATHS = 1000
METHODS = "multiscale", "auto"


def short_windows():
    print("% of trailing windows whose 95 % interval lies above 0.5")
    for window in 100, 250:
        for H in 0.5, 0.7:
            paths = xhurst.simulate.fbm(3 * window, H, size={"path": PATHS}, seed=window)
            for method in METHODS:
                curve = paths.hurst.local(window=window, side="past", method=method, full=True)
                found = curve.lower.isel(time=-1).values > 0.5
                print(f"  window {window}, H = {H}, {method}: {found.mean():.0%}")


def slowing_down(n=4000, burn_in=100):
    print(f"% of AR(1) series of {n} samples in which H is found to increase, at the 5 % level")
    for first, last in (0.8, 0.8), (0.7, 0.9):
        state = np.random.default_rng(0).normal(size=(PATHS // 5, burn_in + n))
        for t, memory in enumerate(np.r_[np.full(burn_in, first), np.linspace(first, last, n - 1)]):
            state[:, t + 1] += memory * state[:, t]
        for method in METHODS:
            test = xhurst.constancy_test(
                state[:, burn_in:], kind="noise", method=method, alternative="increasing"
            )
            print(f"  from {first} to {last}, {method}: {(test.pvalue.values < 0.05).mean():.0%}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    short_windows()
    slowing_down()
