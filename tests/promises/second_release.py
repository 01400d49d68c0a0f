"""A user's program, written against the second release (commit cca1299). It must not be edited.

With that release on the path, `python -m tests.promises.second_release` saves what it gives.
"""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import scipy
import xarray as xr

import xhurst
from tests.promises.records import FOLDER, normal, plain, save, signatures, thinned

N, SAVED_AT = 3000, 2850
STREAMS = {
    "nugget": {"window": "400D", "freq": "1D", "method": "nugget"},
    "bridged": {"window": 300, "freq": "1D", "kind": "noise", "scale": 4, "gaps": "bridge"},
    "multiscale": {"window": 500, "method": "multiscale", "alarm": 300},
    "closed": {"window": 150, "degree": 1, "gaps": "close", "alarm": 300},
}


def noise():
    coords = {"site": ["a", "b", "c"], "time": pd.date_range("2000", periods=N).as_unit("us")}
    return xr.DataArray(normal(2, (3, N)), coords, name="level")


def path():
    """A walk; one with measurement noise; and one that is smoother in its middle third."""
    steps = noise()
    steps[2, 1000:2000] = scipy.signal.lfilter([1], [1, -0.6], steps.values[2, 1000:2000])
    x = steps.cumsum("time").assign_attrs(units="m")
    x[1] += noise().values[0, ::-1]
    return x


def with_holes(x):
    """Scattered missing values, a long hole in one series, and three absent rows."""
    x = x.where(noise().values[::-1, ::-1] < 1.5)
    x[0, 700:820] = np.nan
    return x.drop_isel(time=[2700, 2701, 2702])


def _fits():
    inputs = {
        "path": (path(), "path"),
        "price": (50 * np.exp(path() / 100), "price"),
        "heavy": (noise() ** 3, "noise"),
        "holes": (with_holes(path()), "path"),
        "bridged": (with_holes(noise()), "noise"),
    }
    for name, (x, kind) in inputs.items():
        for method in "auto", "nugget", "multiscale":
            yield f"overall {method} {name}", x.hurst.overall(method=method, kind=kind, full=True)
        thin = {"kind": kind, "window": 701, "step": 250, "full": True}
        for method in "nugget", "multiscale":
            yield f"local {method} {name}", x.hurst.local(method=method, gaps="bridge", **thin)
        yield f"chosen scale {name}", x.hurst.local(scale="auto", **thin)
    x = path()
    options = {"method": "auto", "max_scale": 64, "scale": 2, "variance": "gaussian", "full": True}
    yield "overall short lags", x.chunk(time=900).hurst.overall(**options)
    yield "pooled", x.hurst.overall(method="auto", pool="site", full=True)
    options = {"method": "nugget", "window": 600, "step": 250, "degree": 1, "full": True}
    for side in "past", "future":
        yield f"local nugget {side}", x.hurst.local(side=side, **options)
    yield "window nugget", x.hurst.select_window(method="nugget")
    yield "closed", with_holes(x).hurst.local(window=301, gaps="close", step=250, full=True)
    table = x.T.to_pandas()
    yield "table", xhurst.overall(table, method="auto", full=True).to_xarray()


def _tests():
    for name, x in ("whole", path()), ("holes", with_holes(path())):
        for method in "multiscale", "block", "log":
            yield f"changes {method} {name}", x.hurst.changes(method=method, max_changes=3)
        yield f"constancy {name}", x.hurst.constancy_test(method="multiscale")
        yield f"fit {name}", x.hurst.goodness_of_fit("unimodal", method="multiscale")
        integral = x.hurst.integrated(method="multiscale", full=True)
        yield f"integrated {name}", integral.isel(time=slice(5, None, 250))
    yield "changes closed", with_holes(path()).hurst.changes(gaps="close", alpha=0.3, max_changes=1)


def _classical():
    yield "dfa", path().hurst.dfa()
    options = {"scales": [8, 20, 45], "kind": "noise"}
    yield "dfa powers", with_holes(noise()).hurst.dfa(order=1, q=[-2, 0, 3], **options)
    yield "rescaled range", path().chunk(time=800).hurst.rescaled_range()
    yield "rescaled range raw", noise().hurst.rescaled_range(corrected=False, **options)


def _cleaning():
    seasons = 4 * np.cos(2 * np.pi * np.arange(N) / 365.2425)
    x = with_holes(noise() * (2 + seasons / 4) + seasons + np.arange(N) / 1000)
    yield "anomalies", x.hurst.anomalies()[:, ::150]
    options = {"periods": [7, "365D"], "harmonics": 2, "trend": 2, "standardize": True}
    yield "anomalies standardized", x.hurst.anomalies(**options)[:, ::150]
    for kind, x in ("path", path()), ("noise", noise()):
        x[0, 300], x[1, 600:750], x[2, 2400:2403] = 500, -999, x[2, 2400:2403] + 40
        x[0, 1500:] += 30 * (kind == "path")
        clean = x.hurst.despike(kind=kind)
        yield f"despike {kind}", clean[:, ::150]
        yield f"despike {kind} removed", xr.DataArray(np.flatnonzero(clean.isnull()))


def _plots():
    x = path()[2]
    for name, result in ("changes", x.hurst.changes()), ("fluctuation", x.hurst.dfa()):
        drawn = getattr(xhurst.plot, name)(result, ax=plt.subplots()[1])
        yield f"plot {name}", len(drawn) > 0
    yield "overview", len(x.hurst.plot(method="auto").axes)
    plt.close("all")


def feed(name):
    """Return the blocks of a stream: up to its saved state, and after it."""
    x = with_holes(noise()) if name == "bridged" else path()
    x = with_holes(x) if name == "closed" else x
    if "alarm" in STREAMS[name]:
        x[:, SAVED_AT:] += 3 * noise().values[:, : x.sizes["time"] - SAVED_AT]
    return x.isel(time=slice(SAVED_AT)), x.isel(time=slice(SAVED_AT, None))


def resumed(state, block):
    """Return every ninth estimate after a restart, and each series' sum of alarms."""
    update = xhurst.Stream.from_state(state).update(block)
    alarms = {"alarm": update.alarm.cumsum("time", keep_attrs=True)} if "alarm" in update else {}
    return thinned(update.assign(alarms))


def _streams():
    for name, options in STREAMS.items():
        stream, (before, after) = xhurst.Stream("time", **options), feed(name)
        stream.update(before)
        yield f"stream {name}", resumed(stream.state(), after)


def run():
    parts = _fits, _tests, _classical, _cleaning, _plots, _streams
    return {name: plain(result) for part in parts for name, result in part()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", xhurst.HurstWarning)
    save("second", "results", run())
    save("second", "signatures", signatures())
    for name, options in STREAMS.items():
        stream = xhurst.Stream("time", **options)
        stream.update(feed(name)[0])
        stream.state().to_netcdf(FOLDER / f"stream_v2_{name}.nc", engine="scipy")
