"""Errors beside those of other tools, on the same paths: python -m tests.studies.accuracy

Name any of the parts (constant, varying, selection) to run only those.
"""

import sys
import warnings
from functools import cache, partial

import dask
import numpy as np
from scipy import integrate, special

import xhurst
from tests import peers
from tests.measure import table
from xhurst import simulate

METHODS = ("multiscale", "ratio", "log")
FBM_PATHS = 1500
N = 4096
PATHS = 128
SHORTEST = 31  # of the windows tried
CURVES = {
    "linear": lambda u: 0.2 + 0.6 * u,
    "sine": lambda u: 0.5 + 0.3 * np.sin(4 * np.pi * u),
    "jump": lambda u: np.where(u <= 0.5, 0.3, 0.7),
}
NORMALIZE = ("interval", "step")

# The peers are too slow for every sample. Each path has its own offset, so that together they
# cover time evenly: one grid for all would miss the jump, or dwell on it.
STRIDE = 512
POINTS = np.arange(0, N, STRIDE) + (STRIDE // PATHS * np.arange(PATHS))[:, None]
EVERYWHERE, INTERIOR = slice(None), slice(N // 8 // STRIDE, -(N // 8 // STRIDE))


def cramer_rao(H):
    """Return n times the least variance of an unbiased estimate, for large n and unknown σ."""

    def score(f):
        # Factors of the spectrum that are free of H or of the frequency f drop out.
        up, down = (special.zeta(2 * h + 1, [f, 1 - f]).sum() for h in (H + 1e-4, H - 1e-4))
        return np.log(up / down) / 2e-4

    mean = 2 * integrate.quad(score, 0, 0.5)[0]
    return 1 / integrate.quad(lambda f: (score(f) - mean) ** 2, 0, 0.5)[0]


def rms(squares):
    return np.sqrt(np.mean(squares))


def quotient(*pairs):
    """Format the geometric mean of ratios of RMSE, with its standard error.

    Each pair holds two tools' squared errors on the same paths, one value a path.
    """
    value = np.exp(np.mean([np.log(rms(a) / rms(b)) for a, b in pairs]))
    variance = sum(np.var(a / a.mean() - b / b.mean(), ddof=1) / len(a) for a, b in pairs)
    return f"{value:.2f} ± {value * np.sqrt(variance) / (2 * len(pairs)):.2f}"


def constant():
    if not peers.usable("whittlehurst"):
        return
    for n in 512, 4096:
        others = {"Whittle": peers.whittle}
        if n == 512:  # its cost grows as n²
            others["TDML"] = peers.exact_likelihood
        rows = []
        for tenths in range(1, 10):
            H = tenths / 10
            paths = simulate.fbm(n, H, size={"path": FBM_PATHS}, seed=n + tenths)
            found = {m: xhurst.overall(paths, method=m).values for m in ("multiscale", "ratio")}
            found |= {name: np.array([f(x) for x in paths.values]) for name, f in others.items()}
            squares = {name: (estimates - H) ** 2 for name, estimates in found.items()}
            errors = np.sqrt(cramer_rao(H) / n), *map(rms, squares.values())
            versus = quotient((squares["multiscale"], squares["Whittle"]))
            rows.append([H, *(f"{error:.4f}" for error in errors), versus])
        print(f"RMSE on {FBM_PATHS:,} paths of fBm, n = {n:,}\n")
        table(["H", "bound", *squares, "multiscale / Whittle"], rows)


@cache
def ensemble(curve, normalize):
    """Return paths of the Itô-mBm, and their H."""
    H, seed = CURVES[curve](np.arange(1, N + 1) / N), list(CURVES).index(curve)
    return simulate.ito_mbm(N, H, normalize=normalize, size={"path": PATHS}, seed=seed), H


def windows(per_octave, shortest=0):
    """Return odd windows in geometric steps up to the whole series, none under `shortest`."""
    steps = per_octave * round(np.log2(N / SHORTEST))
    halves = np.geomspace((SHORTEST + 1) // 2, N // 2, steps + 1)
    return sorted({max(2 * round(half) - 1, shortest | 1) for half in halves})


def best_window(error, grid):
    """Walk downhill from the middle of the grid to a window that beats both of its neighbours."""
    i = len(grid) // 2
    while 0 < i < len(grid) - 1:
        errors = [error(window) for window in grid[i - 1 : i + 2]]
        if not np.isfinite(errors).all():
            raise RuntimeError(f"An estimate is missing, near window {grid[i]}.")
        if errors[1] == min(errors):
            return grid[i]
        i += int(np.argmin(errors)) - 1
    raise RuntimeError(f"The best window, {grid[i]}, is at the edge of the grid.")


def ours(method, paths, window):
    return np.take_along_axis(xhurst.local(paths, window=window, method=method).values, POINTS, 1)


def theirs(peer, paths, window):
    found = [peer.local(x, window, at) for x, at in zip(paths.values, POINTS, strict=True)]
    return np.clip(found, 0, 1)  # as xhurst does; it can only lower their error


def tuned(estimate, grid, paths, H):
    """Return the best window and each path's mean squared error: everywhere, and inside."""
    squares = cache(lambda window: (estimate(paths, window) - H[POINTS]) ** 2)
    results = []
    for part in EVERYWHERE, INTERIOR:
        window = best_window(lambda size, part=part: rms(squares(size)[:, part]), grid)
        results.append((window, squares(window)[:, part].mean(axis=1)))
    return results


def check_stride(peer):
    """The stride reaches into fractal-analysis, so make sure that it changes no estimate."""
    path, points = simulate.fbm(256, 0.5, seed=0).values, np.arange(0, 256, 15)
    np.testing.assert_array_equal(peer.local(path, 63, points), peer.local(path, 63)[points])


def varying():
    tools = {f"xhurst, {m}": (partial(ours, m), windows(2)) for m in METHODS}
    for peer in peers.installed():
        tools[peer.name] = partial(theirs, peer), windows(2, peer.shortest)
        if peer.package == "fractal-analysis":
            check_stride(peer)
    for normalize in NORMALIZE:
        results = {
            name: [tuned(*tool, *ensemble(curve, normalize)) for curve in CURVES]
            for name, tool in tools.items()
        }
        leader, rows = results["xhurst, multiscale"], []
        for name, result in results.items():
            cells = [f"{rms(squares):.3f} ({window:,})" for (window, squares), _ in result]
            for part in 0, 1:
                pairs = [(a[part][1], b[part][1]) for a, b in zip(leader, result, strict=True)]
                cells.append("–" if result is leader else quotient(*pairs))
            rows.append([name, *cells])
        print(f'RMSE (best window) on {PATHS} paths of Itô-mBm, normalize="{normalize}"\n')
        table(["tool", *CURVES, "multiscale / tool", "without the ends"], rows)


def selected(method, paths, H):
    """Return the RMSE with windows chosen per path and pooled, over that of the best fixed one."""

    def squares(data, window):
        return np.mean((xhurst.local(data, window=window, method=method).values - H) ** 2)

    fixed = cache(partial(squares, paths))
    least = fixed(best_window(fixed, windows(4)))
    single = np.mean([squares(path, xhurst.select_window(path, method=method)) for path in paths])
    pooled = fixed(xhurst.select_window(paths, method=method))
    return f"{np.sqrt(single / least):.2f} ({np.sqrt(pooled / least):.2f})"


def selection():
    rows = [
        [f'`"{normalize}"`', m, *(selected(m, *ensemble(curve, normalize)) for curve in CURVES)]
        for normalize in NORMALIZE
        for m in METHODS
    ]
    print("RMSE with select_window on each path (on all paths), over the best fixed window's\n")
    table(["normalize", "method", *CURVES], rows)


def main(names):
    parts = {part.__name__: part for part in (constant, varying, selection)}
    if not set(names) <= set(parts):
        sys.exit(f"The parts are {', '.join(parts)}.")
    packages = [peer.package for peer in peers.installed()]
    print(peers.versions("xhurst", *packages, "numpy", "scipy", "numba"), end="\n\n")
    # A short path with H = 0.1 is hard to tell from noise, but here its kind is known.
    warnings.filterwarnings("ignore", ".*read as noise", xhurst.HurstWarning)
    with dask.config.set(num_workers=1):
        for name in names or parts:
            parts[name]()


if __name__ == "__main__":
    main(sys.argv[1:])
