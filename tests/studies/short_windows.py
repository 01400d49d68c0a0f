"""How often a short trailing window finds H over 0.5: python -m tests.studies.short_windows"""

import warnings

import xhurst
from tests.measure import table

COUNT = 1000


def found(paths, window, method):
    """Return the share of paths whose last 95 % interval lies above 0.5."""
    curve = paths.hurst.local(window=window, side="past", method=method, full=True)
    return f"{100 * (curve.lower.isel(time=-1).values > 0.5).mean():.0f} %"


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    rows = []
    for window in 100, 250:
        for H in 0.5, 0.7:
            paths = xhurst.simulate.fbm(3 * window, H, size={"path": COUNT}, seed=window)
            shares = (found(paths, window, method) for method in ("multiscale", "auto"))
            rows.append([str(window), str(H), *shares])
    table(["window", "H", '`"multiscale"`', '`"auto"`'], rows)
