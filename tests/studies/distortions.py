"""`method="auto"` beside other tools on distorted series: python -m tests.studies.distortions

Name any lengths to run only those.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import xarray as xr

import xhurst
from tests import distortions, peers
from tests.measure import table
from xhurst._flags import Flag

PATHS = {8192: 400, 1024: 400, 256: 400, 65536: 50}
SEED = 12
GROUPS = {
    "clean": distortions.CLEAN,
    "heavy tails": distortions.TAILS,
    "common": distortions.COMMON,
    "held out": distortions.HELD_OUT,
    "all": distortions.CASES,
}
TOOLS = ('`"auto"`', '`"multiscale"`', "DFA", "local Whittle")


class Score(NamedTuple):
    H: float
    rmse: np.ndarray  # by tool
    bias: float
    stderr: float
    covered: float
    flagged: float
    either: float


def score(name, n):
    seed = [SEED, n, list(distortions.CASES).index(name)]
    values, H = distortions.simulate(name, n, PATHS.get(n, 400), seed)
    paths = xr.DataArray(values, dims=["path", "time"])
    auto = xhurst.overall(paths, method="auto", full=True)
    found = [auto.H.values, xhurst.overall(paths, method="multiscale").values]
    found += [[peer(x) for x in values] for peer in (peers.mfdfa, peers.local_whittle)]
    errors = np.clip(found, 0, 1) - H  # as xhurst does; it can only lower the peers' errors
    covered = ((auto.lower <= H) & (H <= auto.upper)).values
    flagged = auto.flag.values & Flag.NO_SCALING_RANGE > 0
    return Score(
        H,
        rmse=np.sqrt(np.mean(errors**2, axis=1)),
        bias=errors[0].mean(),
        stderr=np.median(auto.stderr),
        covered=covered.mean(),
        flagged=flagged.mean(),
        either=np.mean(covered | flagged),
    )


def percent(share):
    return f"{100 * share:.0f} %"


def summary(scores):
    """Return geometric means of the ratios of RMSE, and the mean and least shares."""
    ratios = np.exp(np.mean([np.log(s.rmse[0] / s.rmse[1:]) for s in scores], axis=0))
    return [
        len(scores),
        *(f"{ratio:.2f}" for ratio in ratios),
        percent(np.mean([s.covered for s in scores])),
        percent(min(s.covered for s in scores)),
        f"{100 * np.mean([s.flagged for s in scores]):.1f} %",
    ]


def study(n):
    scores = {name: score(name, n) for name in distortions.CASES}
    print(f"n = {n:,}, {PATHS.get(n, 400)} paths a case\n")
    ratios = [f"RMSE / {tool}" for tool in TOOLS[1:]]
    table(
        ["group", "cases", *ratios, "covered", "least", "flagged"],
        [[group, *summary([scores[name] for name in names])] for group, names in GROUPS.items()],
    )
    table(
        ["case", "H", *TOOLS, "bias", "stderr", "covered", "or flagged"],
        [
            [name, f"{s.H:g}"]
            + [f"{x:.3f}".replace("-", "−") for x in (*s.rmse, round(s.bias, 3) + 0, s.stderr)]
            + [percent(s.covered), percent(s.either)]
            for name, s in scores.items()
        ],
    )


def main(lengths):
    if not (peers.usable("MFDFA") and peers.usable("pyelw")):
        sys.exit(1)
    print(peers.versions("xhurst", "MFDFA", "pyelw", "numpy", "scipy", "numba"), end="\n\n")
    warnings.simplefilter("ignore", xhurst.HurstWarning)  # the flags are counted instead
    for n in map(int, lengths or PATHS):
        study(n)


if __name__ == "__main__":
    main(sys.argv[1:])
