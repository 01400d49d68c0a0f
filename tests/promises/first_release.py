"""A user's program, written against the first release (commit 2a8a04d). It must not be edited.

With that release on the path, `python -m tests.promises.first_release` saves what it gives.
"""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr

import xhurst
from tests.promises.records import FOLDER, normal, plain, save, signatures, thinned

N, SAVED_AT = 600, 400
STREAMS = {
    "ratio": {"window": "80D", "freq": "1D"},
    "log": {"window": 90, "method": "log", "degree": 1, "kernel": "triangular", "clip": False},
    "multiscale": {"window": 200, "method": "multiscale", "freq": "1D", "min_periods": 30},
    "noise": {"window": 120, "kind": "noise", "scale": 2, "segment": 20, "gaps": "ignore"},
}


def noise():
    coords = {"site": ["a", "b"], "time": pd.date_range("2020", periods=N).as_unit("us")}
    return xr.DataArray(normal(1, (2, N)), coords, name="level")


def path():
    """With missing samples and a gap, both within a window of where the streams are saved."""
    x = noise().cumsum("time").assign_attrs(units="m")
    x[0, [150, 385]] = np.nan
    days = pd.date_range("2020", periods=N + 3).as_unit("us")
    return x.assign_coords(time=days.delete([370, 371, 372]))


def _estimates():
    x, price = path(), 50 * np.exp(path() / 100)
    thin = {"step": 20, "full": True}
    yield "local", x.hurst.local()
    yield "local lazy", x.chunk(time=170).hurst.local("time", window="151D", **thin)
    yield "local price", price.hurst.local(bandwidth=0.2, kind="price", level=0.9, **thin)
    yield "local noise", noise().hurst.local(window=301, kind="noise", scale=3, **thin)
    yield "local dataset", xhurst.local(xr.Dataset({"p": x, "q": -x[1].drop_vars("site")}), step=50)
    tree = xr.DataTree.from_dict({"north": x.to_dataset()})
    yield "local tree", tree.hurst.local(window=101, step=50)["north"].to_dataset()
    shapes = [(0, "uniform", "past"), (1, "biweight", "both"), (3, "triangular", "future")]
    for method in "ratio", "log", "multiscale":
        for degree, kernel, side in shapes:
            options = {"method": method, "degree": degree, "kernel": kernel, "side": side}
            result = x.hurst.local(window=200, min_periods=60, clip=False, **options, **thin)
            yield f"local {method} {side}", result
        yield f"window {method}", x.hurst.select_window(method=method, degree=1, kernel="uniform")
    yield "window", xhurst.select_window(noise(), side="past", kind="noise", scale=2, gaps="raise")
    for method in "ratio", "log", "block", "multiscale":
        yield f"overall {method}", x.hurst.overall(method=method, full=True)
        options = {"variance": "gaussian", "clip": False, "level": 0.8, "gaps": "ignore"}
        result = xhurst.overall(noise(), method=method, kind="noise", scale=2, full=True, **options)
        yield f"overall {method} noise", result
    yield "overall", x.astype(np.float32).hurst.overall()
    yield "scaling", x.hurst.scaling()
    yield "scaling full", noise().hurst.scaling(scales=[1, 3, 8], kind="noise", full=True)


def _tests():
    x = path()
    pilot = {"window": 80, "lag": "6D", "degree": 1, "kernel": "uniform", "segment": 20}
    for method, options in ("block", {}), ("log", {"scale": 2}), ("linearized", pilot):
        result = x.hurst.integrated(method=method, full=True, **options)
        yield f"integrated {method}", result.isel(time=slice(3, None, 20))
        yield f"constancy {method}", x.hurst.constancy_test(method=method, **options)
        yield f"fit {method}", x.hurst.goodness_of_fit("linear", method=method, **options)
    yield "integrated", xhurst.integrated(x.chunk(time=250), variance="gaussian")[:, ::20]
    yield "constancy draws", xhurst.constancy_test(x, draws=200, seed=1, variance="gaussian")
    nulls = [0.5, lambda u: 0.4 + 0.2 * u, xr.full_like(x[1].drop_vars("site"), 0.45)]
    nulls += ["constant", "increasing", "decreasing", "unimodal", xhurst.nulls.Polynomial(2)]
    nulls += [xhurst.nulls.Between(0.6, 0.8), xhurst.nulls.Parametric(lambda u, a: a * u, [(0, 1)])]
    for i, null in enumerate(nulls):
        yield f"fit null {i}", xhurst.goodness_of_fit(x, null)
    yield "fit bound", x.hurst.goodness_of_fit("linear", calibration="bound", variance="gaussian")
    yield "adjusted", xhurst.adjust_pvalues(x.hurst.constancy_test().pvalue, "site")


def _simulations():
    yield "fbm", xhurst.simulate.fbm(40, 0.3, sigma=2, size={"path": 2}, seed=1)
    yield "fgn", xhurst.simulate.fgn(40, 0.8, size={"path": 2}, seed=2, chunks=1)
    yield "ito_mbm", xhurst.simulate.ito_mbm(40, lambda u: 0.2 + 0.6 * u, seed=3, normalize="step")
    yield "mbm", xhurst.simulate.mbm(40, lambda u: 0.7 - 0.3 * u, seed=4)


def _plots():
    x = path()[1]
    results = {
        "local": x.hurst.local(window=301, full=True),
        "integrated": x.hurst.integrated(full=True),
        "constancy": x.hurst.constancy_test(),
        "scaling": x.hurst.scaling(full=True),
    }
    for name, result in results.items():
        line = getattr(xhurst.plot, name)(result, ax=plt.subplots()[1], color="k")[0]
        yield f"plot {name}", xr.DataArray(np.asarray(line.get_ydata())[::-15])
    for data in x, path():
        panels = plt.subplots(1, 6 - 2 * data.ndim)[1]
        yield f"overview {data.ndim}", data.hurst.plot(level=0.9, ax=panels) is panels[0].figure
    plt.close("all")


def feed(name):
    """Return the blocks of a stream: up to its saved state, and after it."""
    x = noise() if name == "noise" else path()
    data = xr.Dataset({"p": x, "q": x[1].drop_vars("site") * 3}) if name == "log" else x
    return data.isel(time=slice(SAVED_AT)), data.isel(time=slice(SAVED_AT, None))


def _streams():
    for name, options in STREAMS.items():
        stream, (before, after) = xhurst.Stream("time", **options), feed(name)
        stream.update(before)
        yield f"stream {name}", thinned(xhurst.Stream.from_state(stream.state()).update(after))


def run():
    parts = _estimates, _tests, _simulations, _plots, _streams
    return {name: plain(result) for part in parts for name, result in part()}


if __name__ == "__main__":
    save("first", "results", run())
    save("first", "signatures", signatures())
    for name, options in STREAMS.items():
        stream = xhurst.Stream("time", **options)
        stream.update(feed(name)[0])
        stream.state().to_netcdf(FOLDER / f"stream_v1_{name}.nc", engine="scipy")
