"""`overall(method="auto", borrow=True)` on short series: python -m tests.studies.borrowing"""

import warnings

import numpy as np

import xhurst
from tests import distortions, varying
from tests.measure import table

SEED, SERIES = 21, 400


def score(x, H):
    """Return the RMSE with borrowing, without it and of the peer, and the first's coverage."""
    borrowed = xhurst.overall(x, method="auto", borrow=True, full=True)
    found = borrowed.H.values, xhurst.overall(x, method="auto").values, varying.local_whittle(x)
    covered = (borrowed.lower <= H) & (H <= borrowed.upper)
    return *(np.sqrt(np.mean((y - H) ** 2)) for y in found), float(covered.mean())


def rows(n):
    cases = [
        distortions.simulate(name, n, SERIES, [SEED, n, i])
        for i, name in enumerate(distortions.CASES)
    ]
    scores = np.array([score(*case) for case in cases])
    ratios = np.exp(np.log(scores[:, :1] / scores[:, 1:3]).mean(axis=0))
    low = [
        f"{name}: {100 * c:.0f} %"
        for name, c in zip(distortions.CASES, scores[:, 3], strict=True)
        if c < 0.85
    ]
    print(f"Coverage under 85 % at n = {n}:", "; ".join(low))
    mean, least = scores[:, 3].mean(), scores[:, 3].min()
    yield n, "alike", *(f"{r:.2f}" for r in ratios), f"{mean:.0%}, at least {least:.0%}"
    x, H = zip(*((x[:8], [H] * 8) for x, H in cases), strict=True)
    own, alone, peer, covered = score(np.concatenate(x), np.concatenate(H))
    yield n, "all different", f"{own / alone:.2f}", f"{own / peer:.2f}", f"{100 * covered:.0f} %"


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    found = [row for n in (512, 1024) for row in rows(n)]
    table(["n", "distortions", "RMSE / alone", "RMSE / local Whittle", "covered"], found)
