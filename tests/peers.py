"""Other Python estimators of H, each given the input that its documentation asks for.

docs/reference/comparison.md says how to install them. Any of them may be missing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from importlib.metadata import version

import numpy as np


def whittle(path):
    import whittlehurst

    return whittlehurst.whittle(np.diff(path))


def exact_likelihood(path):
    import whittlehurst

    return whittlehurst.tdml(np.diff(path))


def rescaled_range(path):
    import hurst

    return hurst.compute_Hc(path, kind="random_walk")[0]


def dfa(path):
    import antropy

    return antropy.detrended_fluctuation(np.diff(path))


def mfdfa(path):
    """DFA of order 2, over 20 scales from 10 to n/4."""
    from MFDFA import MFDFA

    scales = np.unique(np.geomspace(10, len(path) // 4, 20).round().astype(int))
    scales, fluctuation = MFDFA(np.diff(path), scales, order=2, q=2)
    return np.polyfit(np.log(scales), np.log(fluctuation[:, 0]), 1)[0]


def local_whittle(path):
    """Robinson's estimator, on the lowest n^0.65 frequencies."""
    from pyelw import LW

    return LW().fit(np.diff(path), m=int(len(path) ** 0.65)).d_hat_ + 0.5


def higuchi(path):
    import antropy

    return 2 - antropy.higuchi_fd(path)  # the graph of fBm has dimension 2 − H


def rolling(estimate, path, window, points, shortest=0):
    """Estimate in centred windows, cut short at the ends but never below `shortest` samples."""
    starts = np.clip(points - window // 2, 0, len(path) - shortest)
    stops = np.clip(points + window // 2 + 1, shortest, len(path))
    return np.array([estimate(path[a:b]) for a, b in zip(starts, stops, strict=True)])


def bardet_surgailis(name, path, window, points=None):
    """Run a local estimator of fractal-analysis, which cuts its own windows short at the ends."""
    from fractal_analysis.estimator import hurst_estimator

    # It reaches n^(1 − alpha) samples to each side, rounded down.
    alpha = 1 - np.log(window / 2) / np.log(len(path))
    whole, part = (getattr(hurst_estimator, name)(path, alpha) for _ in range(2))
    if points is None:
        return whole.holder_exponents
    # It has no stride and is too slow for every sample, so point its loop at the wanted ones.
    part.n = len(points)
    part._neighborhood = lambda t, step=1: whole._neighborhood(points[t], step)
    return part.holder_exponents


@dataclass(frozen=True)
class Peer:
    package: str
    method: str
    local: Callable  # (path, window, points) -> H at those samples
    shortest: int = 0  # the shortest window that it accepts

    @property
    def name(self):
        return f"`{self.package}`, {self.method}"

    @classmethod
    def rolled(cls, package, method, estimate, shortest=0):
        return cls(package, method, partial(rolling, estimate, shortest=shortest), shortest)


PEERS = (
    Peer.rolled("whittlehurst", "Whittle", whittle),
    Peer.rolled("whittlehurst", "TDML", exact_likelihood),
    Peer("fractal-analysis", "QV", partial(bardet_surgailis, "QvHurstEstimator")),
    Peer("fractal-analysis", "IR", partial(bardet_surgailis, "IrHurstEstimator")),
    Peer.rolled("antropy", "Higuchi", higuchi, shortest=21),  # two steps at its longest lag
    Peer.rolled("antropy", "DFA", dfa, shortest=61),  # two box sizes to draw a line through
    Peer.rolled("hurst", "R/S", rescaled_range, shortest=100),  # it refuses fewer
)


@cache
def usable(package):
    """Tell whether a package can be imported, and print a note, once, if not."""
    try:
        import_module(package.replace("-", "_"))
    except ImportError as error:
        print(f"Skipping {package} ({error}): see docs/reference/comparison.md to install it.\n")
        return False
    return True


def installed():
    packages = {name for name in sorted({peer.package for peer in PEERS}) if usable(name)}
    return [peer for peer in PEERS if peer.package in packages]


def versions(*packages):
    return ", ".join(f"{name} {version(name)}" for name in dict.fromkeys(packages))
