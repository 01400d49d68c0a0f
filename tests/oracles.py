"""The method's formulas, written as plainly and slowly as possible, sharing no code with xhurst."""

import math
from functools import cache, lru_cache

import numpy as np
from scipy.special import digamma

KERNELS = {
    "epanechnikov": lambda x: 1 - x**2,
    "uniform": lambda x: np.ones_like(x),
    "triangular": lambda x: 1 - abs(x),
    "biweight": lambda x: (1 - x**2) ** 2,
}


def increment(x, lag, kind="path", breaks=()):
    """χ by its last sample; NaN where it lacks a sample or spans a gap."""
    x = np.log(x) if kind == "price" else np.asarray(x, float)
    out = np.full(len(x), np.nan)
    reach = 2 * lag - (kind == "noise")
    for i in range(reach, len(x)):
        if kind == "noise":
            used = np.append(x[i - lag + 1 : i + 1], -x[i - reach : i - lag + 1])
        else:
            used = np.array([x[i], -2 * x[i - lag], x[i - 2 * lag]])
        # In noise, the first value after a gap is the step across it.
        if np.isfinite(used).all() and not any(i - 2 * lag < b <= i for b in breaks):
            chi = math.fsum(used)
            out[i] = 0 if abs(chi) <= np.finfo(float).eps * abs(used).sum() else chi
    return out


def pairs(x, k=1, kind="path", breaks=(), centred=False):
    fine, coarse = (increment(x, lag, kind, breaks) ** 2 for lag in (k, 2 * k))
    if centred:
        fine = np.append(np.full(k, np.nan), fine[:-k])
    return fine, coarse, fine + coarse > 0


def bridged_square(x, a):
    """χ² of noise whose boxes may lack samples, by its last sample."""
    out = increment(x, a, "noise") ** 2
    for i in range(2 * a - 1, len(x)):
        new, old = x[i - a + 1 : i + 1], x[i - 2 * a + 1 : i - a + 1]
        z = (new - old)[np.isfinite(new - old)]
        m1, m2, m = np.isfinite(new).sum(), np.isfinite(old).sum(), len(z)
        if m1 + m2 < 2 * a and min(m1, m2) >= max(2, a / 2) and m and np.isfinite(x[i]):
            delta = np.nanmean(new) - np.nanmean(old)
            wanted, tried = 1 / m1 + 1 / m2 - 2 / a, 2 / m - 1 / m1 - 1 / m2
            if wanted <= 2 * tried + 1e-12:
                out[i] = a**2 * (delta**2 - wanted / tried * (z.mean() - delta) ** 2)
            else:
                out[i] = a**2 * (delta**2 - wanted * z.var(ddof=1) / 2)
    return out


def rho(H, a, b, h):
    c = 1, -2, 1
    H = np.longdouble(H)
    power = np.arange(abs(h).max() + 2 * max(a, b) + 1, dtype=np.longdouble) ** (2 * H)
    total = sum(c[i] * c[j] * power[abs(h + i * a - j * b)] for i in range(3) for j in range(3))
    return (-total / 2 / (4 - 4**H) / (a * b) ** H).astype(float)


@cache
def tau2(H, k=1, logs=False):
    H, h = min(max(H, 1e-9), 1 - 1e-6), np.arange(-100 * k, 100 * k + 1)
    f = (lambda r: np.arcsin(np.clip(r, -1, 1))) if logs else (lambda r: r)
    terms = [f(rho(H, a * k, b * k, h)) ** 2 for a, b in [(1, 1), (2, 2), (1, 2)]]
    return (terms[0] + terms[1] - 2 * terms[2]).sum() / (2 * math.log(2) ** 2)


def beta(H, m, k=1):
    H, h = min(max(H, 1e-9), 1 - 1e-6), np.arange(1 - m, m)

    def g(a):
        nu = m**2 / ((m - abs(h)) * rho(H, a, a, h) ** 2).sum()
        return digamma(nu / 2) - math.log(nu / 2)

    return (g(2 * k) - g(k)) / (2 * math.log(2))


def weights(valid, t, window, side, kernel, degree):
    """The valid rows in the window at t, and the weights of their least-squares fit there."""
    B = window // 2 + 1 if side == "both" else window
    j = np.arange(0 if side == "future" else 1 - B, 1 if side == "past" else B)
    j = j[(t + j >= 0) & (t + j < len(valid))]
    j = j[valid[t + j]]
    return t + j, _fit(tuple(j.tolist()), B, kernel, degree) if len(j) > degree else None


@lru_cache(maxsize=64)
def _fit(offsets, B, kernel, degree):
    j = np.array(offsets)
    root = np.sqrt(KERNELS[kernel](j / B))
    centre, spread = j.mean(), max(np.ptp(j), 1)
    design = np.vander((j - centre) / spread, degree + 1) * root[:, None]
    return (np.vander([-centre / spread], degree + 1) @ np.linalg.pinv(design))[0] * root


@np.errstate(divide="ignore")
def local(
    x, window, method="ratio", degree=0, kernel="epanechnikov", side="both", min_periods=None,
    kind="path", scale=1, breaks=(),
):  # fmt: skip
    """One fit per sample: unclipped H, √Σw², φ₁, the count of pairs, and whether lowered."""
    fine, coarse, valid = pairs(x, scale, kind, breaks)
    if method == "log":
        valid = (fine > 0) & (coarse > 0)
    out = {key: np.full(len(x), np.nan) for key in ("H", "norm", "power", "pairs", "lowered")}

    def level(t):
        return weights(valid, t, window, side, kernel, 0)[1]

    for t in range(len(x)):
        rows, w = weights(valid, t, window, side, kernel, degree)
        out["pairs"][t], out["lowered"][t] = len(rows), 0
        if len(rows) < (min_periods or max(window // 4, degree + 2)) or not np.isfinite(x[t]):
            continue
        if method == "log":
            out["H"][t] = w @ np.log2(coarse[rows] / fine[rows]) / 2
        else:
            if degree and min(w @ fine[rows], w @ coarse[rows]) <= 0:
                w, out["lowered"][t] = level(t), 1
            out["H"][t] = np.log2((w @ coarse[rows]) / (w @ fine[rows])) / 2
        out["norm"][t] = np.sqrt(w @ w)
        out["power"][t] = w @ fine[rows] if w @ fine[rows] > 0 else level(t) @ fine[rows]
    return out


def segments(n, k=1, kind="path", m=None):
    first = 4 * k - (kind == "noise")
    m = m or 2 * k * max(4, math.floor(0.75 * ((n - first) / k) ** (1 / 3) + 1e-9))
    edges = [first + m * i for i in range(max(1, (n - first) // m))]
    return [slice(a, b) for a, b in zip(edges, [*edges[1:], n], strict=True)]


def terms(
    x, method="block", kind="path", scale=1, breaks=(), segment=None, window=None, lag=None,
    degree=0, kernel="epanechnikov",
):  # fmt: skip
    """The terms y_t of the integrated estimator, NaN where there is none."""
    fine, coarse, valid = pairs(x, scale, kind, breaks, centred=method == "block")
    y, parts = np.full(len(x), np.nan), segments(len(x), scale, kind, segment)
    if method == "block":
        for part in parts:
            rows = np.flatnonzero(valid[part]) + part.start
            if 2 * len(rows) >= part.stop - part.start and fine[rows].any() and coarse[rows].any():
                r = np.log2(coarse[rows].sum() / fine[rows].sum()) / 2
                y[rows] = r - beta(r, len(rows), scale)
        return y
    first = parts[0].start
    window = window or math.ceil((len(x) - first) ** 0.7)
    lag = lag or scale * max(5, math.ceil((len(x) - first) ** (1 / 3) - 1e-9))
    for t in np.flatnonzero(valid):
        if fine[t] > 0 and coarse[t] > 0:
            y[t] = np.log2(coarse[t] / fine[t]) / 2
        if method == "linearized" and t >= first + 2 * lag:
            rows, w = weights(valid, t - lag, window, "past", kernel, degree)
            if w is not None and len(rows) >= window // 2:
                a, b = w @ fine[rows], w @ coarse[rows]
                if a > 0 and b > 0:
                    y[t] = np.log2(b / a) / 2 + (coarse[t] / b - fine[t] / a) / (2 * math.log(2))
    return y


def segment_means(y, parts):
    """The mean and count of the terms in each segment that has any, and the segments themselves."""
    parts = [part for part in parts if np.isfinite(y[part]).any()]
    counts = np.array([np.isfinite(y[part]).sum() for part in parts], float)
    return np.array([np.nanmean(y[part]) for part in parts]), counts, parts
