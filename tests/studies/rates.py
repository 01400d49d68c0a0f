"""How fast the local estimators converge as H gets rougher: python -m tests.studies.rates

Mies and Wilkens, "Rough Hurst function estimation", prove the rate n^(−η/(2η+1)) on the
Itô-mBm for a Hurst function of Hölder exponent η, up to a logarithm for the ratio estimator.
"""

from functools import cache

import dask
import numpy as np

import xhurst
from xhurst import simulate

# Length: paths. A long path holds more independent windows, so fewer of them do.
PATHS = {2**10: 256, 2**12: 128, 2**14: 64, 2**16: 32, 2**18: 24, 2**20: 16}
LONGEST = max(PATHS)
ANCHOR = 2**14  # the length at which the constant of the theorems' bandwidth is tuned
EXPONENTS = (0.3, 0.6, 1, 2)
METHODS = ("ratio", "log")
WIDEST = 0.25  # errors are taken that far from the ends, where no window is cut short
GRID = 2**0.5  # the ratio of neighbouring bandwidths


@cache
def hurst_function(eta):
    """H on the finest grid, from 0.2 to 0.8, with the same Hölder exponent everywhere."""
    if eta == 2:
        wave = np.sin(2 * np.pi * np.arange(1, LONGEST + 1) / LONGEST)
    else:
        # A Fourier series with random phases, reaching well beyond the finest grid. It has
        # every frequency: with gaps, as in Weierstrass's, the roughness swings with n.
        k = np.arange(1, 4 * LONGEST + 1)
        phases = np.random.default_rng(0).uniform(0, 2 * np.pi, len(k))
        wave = np.fft.irfft(np.append(0, k ** -(eta + 0.5) * np.exp(1j * phases)))[::8]
    return 0.2 + 0.6 * (wave - wave.min()) / np.ptp(wave)


def errors_by_bandwidth(paths, H, eta, method):
    """A function from the bandwidth to each path's mean squared error and mean error."""

    @cache
    def errors(bandwidth):
        estimate = xhurst.local(paths, bandwidth=bandwidth, method=method, degree=int(eta > 1))
        edge = int(WIDEST * len(H))
        error = (estimate.values - H)[:, edge:-edge]
        return (error**2).mean(axis=1), error.mean(axis=1)

    return errors


def best_bandwidth(errors, n, start):
    """Walk downhill on the grid of bandwidths, from the one nearest to `start`."""
    grid = WIDEST / GRID ** np.arange(40)
    grid = grid[grid * n > 3.9].tolist()
    here = int(np.abs(np.log(np.divide(grid, start))).argmin())
    while True:
        best = min(grid[max(here - 1, 0) : here + 2], key=lambda b: errors(b)[0].mean())
        if best == grid[here]:
            return best
        here = grid.index(best)


def slope(squares):
    """The exponent r of RMSE ∝ n^(−r) by least squares, with its Monte Carlo standard error."""
    x = np.log(list(squares))
    weights = (x - x.mean()) / ((x - x.mean()) ** 2).sum()
    logs = [np.log(s.mean()) / 2 for s in squares.values()]
    variances = [s.var(ddof=1) / len(s) / (2 * s.mean()) ** 2 for s in squares.values()]
    return f"{-weights @ logs:.3f} ± {np.sqrt(weights**2 @ variances):.3f}".replace("-", "−")


def experiment(process, eta, generator):
    """Each method's squared errors by length: at the best bandwidth, and at the theorems'."""
    results = {method: {"best": {}, "rule": {}} for method in METHODS}
    for n in sorted(PATHS, key=lambda n: n != ANCHOR):
        H = hurst_function(eta)[LONGEST // n - 1 :: LONGEST // n]
        paths = process(n, H, size={"path": PATHS[n]}, seed=generator)
        for method, result in results.items():
            errors = errors_by_bandwidth(paths, H, eta, method)
            if n == ANCHOR:
                result["anchor"] = best_bandwidth(errors, n, 0.03)
            rule = min(WIDEST, result["anchor"] * (n / ANCHOR) ** (-1 / (2 * eta + 1)))
            best = best_bandwidth(errors, n, rule)
            result["best"][n], result["rule"][n] = errors(best)[0], errors(rule)[0]
            if n == LONGEST:
                result["bandwidth"], result["bias"] = best, errors(best)[1].mean()
    return results


def table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(row) + " |")
    print(flush=True)


def report(process, generator):
    levels, rates = [], []
    for eta in EXPONENTS:
        for method, result in experiment(process, eta, generator).items():
            rmse = [f"{np.sqrt(result['best'][n].mean()):.4f}" for n in PATHS]
            bias = f"{result['bias']:+.4f}".replace("-", "−")
            levels.append([str(eta), method, *rmse, bias, f"{result['bandwidth']:.2g}"])
            late = {n: squares for n, squares in result["best"].items() if n > ANCHOR}
            fitted = [slope(result["rule"]), slope(result["best"]), slope(late)]
            rates.append([str(eta), method, f"{eta / (2 * eta + 1):.3f}", *fitted])
    print(f"## {process.__name__}\n")
    table(["η", "method", *(f"n = {n:,}" for n in PATHS), "bias", "best b"], levels)
    table(["η", "method", "η/(2η+1)", "theorems' b", "best b", "best b, n ≥ 2¹⁶"], rates)


if __name__ == "__main__":
    with dask.config.set(num_workers=1):
        generator = np.random.default_rng(1)
        report(simulate.ito_mbm, generator)
        report(simulate.mbm, generator)
    # The classical mBm's paths have the exponent min(H, η), which an estimate should tend to.
    edge = int(WIDEST * LONGEST)
    rows = []
    for eta in EXPONENTS:
        H = hurst_function(eta)[edge:-edge]
        shortfall = np.maximum(H - eta, 0).mean()
        rows.append([str(eta), f"{H.min():.2f} to {H.max():.2f}", f"{shortfall:.3f}"])
    table(["η", "H where errors are taken", "mean of H − min(H, η)"], rows)
