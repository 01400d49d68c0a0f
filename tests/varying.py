"""Distorted paths whose H may vary in time, and the peer that `method="auto"` is held against.

`simulate(name, H, n, count, seed)` gives paths whose undistorted steps have a variance of about 1.
"""

import numpy as np
from scipy import signal

import xhurst
from tests.distortions import garch


def wave(u):
    return 0.55 + 0.15 * np.sin(2 * np.pi * u)


def step(u):
    return np.where(u <= 0.5, 0.5, 0.62)


def _clock(x):
    return np.arange(1, x.shape[1] + 1) / x.shape[1]


def _ar(rng, shape, phi):
    """An AR(1) of variance 1."""
    noise = rng.standard_normal(shape)
    noise[:, 1:] *= np.sqrt(1 - phi**2)
    return signal.lfilter([1], [1, -phi], noise)


def _noise(sd, phi=0.0):
    def add(rng, x):
        return x + (sd(_clock(x)) if callable(sd) else sd) * _ar(rng, x.shape, phi)

    return add


def _filter(b, a, until=1.0):
    def apply(rng, x):
        steps = np.diff(x, prepend=0)
        return np.where(_clock(x) <= until, signal.lfilter(b, a, steps), steps).cumsum(axis=1)

    return apply


def _stochastic(rng, count, n):
    return np.exp(0.5 * _ar(rng, (count, n), 0.99))


def _garch(rng, count, n):
    recent = signal.lfilter([0, 0.1], [1, -0.88], garch(rng, count, n) ** 2)
    return np.sqrt(0.02 / 0.12 + recent)


def _student(rng, count, n):
    return rng.chisquare(3, (count, n)) ** -0.5


# Each is (the volatility, what is then done to the path).
STEADY = {
    "clean": (None, None),
    "noise 0.3": (None, _noise(0.3)),
    "noise 1": (None, _noise(1)),
    "noise 2": (None, _noise(2)),
    "AR(1) 0.7 noise 2": (None, _noise(2, phi=0.7)),
    "rounded to 2": (None, lambda rng, x: 2 * np.round(x / 2)),
    "AR(1) 0.3": (None, _filter([1], [1, -0.3])),
    "AR(1) 0.7": (None, _filter([1], [1, -0.7])),
    "AR(1) −0.5": (None, _filter([1], [1, 0.5])),
    "MA(1) 0.6": (None, _filter([1, 0.6], [1])),
    "ARMA(0.7, −0.4)": (None, _filter([1, -0.4], [1, -0.7])),
    "GARCH": (_garch, None),
    "Student 3": (_student, None),
    "stochastic volatility": (_stochastic, None),
    "that, with noise 1": (_stochastic, _noise(1)),
    "a jump of 40": (None, lambda rng, x: x + 40 * (_clock(x) > 0.7)),
    "noise 1, a tenth missing": (
        None,
        lambda rng, x: np.where(rng.random(x.shape) < 0.1, np.nan, _noise(1)(rng, x)),
    ),
}
CHANGING = {
    "noise that fades": (None, _noise(lambda u: 1.5 * (1 - u))),
    "noise that stops": (None, _noise(lambda u: u <= 0.5)),
    "AR(1) 0.5 that stops": (None, _filter([1], [1, -0.5], until=0.5)),
}
CASES = STEADY | CHANGING


def simulate(name, H, n, count, seed):
    (volatility, distort), rng = CASES[name], np.random.default_rng(seed)
    sigmas = volatility(rng, count, n) if volatility else None
    if H == 0.5:
        x = (rng.standard_normal((count, n)) * (1 if sigmas is None else sigmas)).cumsum(axis=1)
    elif sigmas is None:
        x = xhurst.simulate.ito_mbm(n, H, normalize="step", size={"path": count}, seed=rng).values
    else:
        each = (xhurst.simulate.ito_mbm(n, H, sigma=s, normalize="step", seed=rng) for s in sigmas)
        x = np.array(list(each))
    return distort(rng, x) if distort else x


def local_whittle(paths):
    """Robinson's estimate of H for each row, from the lowest n^0.65 frequencies of its steps."""
    time = np.arange(paths.shape[1])
    steps = np.diff([np.interp(time, time[x == x], x[x == x]) for x in paths])
    count, d = int(steps.shape[1] ** 0.65), np.linspace(-0.5, 0.5, 501)
    power, logs = abs(np.fft.rfft(steps)[:, 1 : count + 1]) ** 2, np.log(np.arange(1, count + 1))
    return 0.5 + d[np.argmin(power @ np.exp(2 * np.outer(logs - logs.mean(), d)), axis=1)]


def rolling_whittle(paths, window, points, side="both"):
    before, after = (window - 1, 0) if side == "past" else (window // 2, window // 2)
    each = [local_whittle(paths[:, max(t - before, 0) : t + after + 1]) for t in points]
    return np.transpose(each)
