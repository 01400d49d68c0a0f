"""The simulators as a user meets them: labels, seeds, laziness and bad input."""

import math
import pickle

import dask
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from xhurst import simulate

PROCESSES = [simulate.fbm, simulate.fgn, simulate.ito_mbm, simulate.mbm]
MULTIFRACTIONAL = PROCESSES[2:]


def ramp(u):
    return 0.2 + 0.6 * u


def hurst_for(process):
    return ramp if process in MULTIFRACTIONAL else 0.7


def refuse_to_compute(*args, **kwargs):
    raise AssertionError("Dask computed")


@pytest.mark.parametrize("process", PROCESSES)
def test_labels_survive_netcdf(process, tmp_path):
    paths = process(5, hurst_for(process), sigma=2, size={"y": 2, "x": 3}, seed=0)
    assert list(paths.sizes.items()) == [("y", 2), ("x", 3), ("time", 5)]
    assert paths.time.values.tolist() == [0.2, 0.4, 0.6, 0.8, 1.0]
    assert paths.attrs["H"] == ("varying" if process in MULTIFRACTIONAL else 0.7)
    assert paths.attrs["sigma"] == 2
    paths.to_netcdf(tmp_path / "paths.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "paths.nc"), paths)


@pytest.mark.parametrize("process", PROCESSES)
def test_sampled_paths_have_the_law_of_fbm(process):
    n, H = 8, 0.8
    paths = process(n, H, sigma=3, size={"path": 2000}, seed=0).values
    if process is simulate.fgn:
        paths = paths.cumsum(axis=1) * n**-H
    t = np.arange(1, n + 1) / n
    covariance = 4.5 * (t[:, None] ** (2 * H) + t ** (2 * H) - np.abs(t[:, None] - t) ** (2 * H))
    white = np.linalg.solve(np.linalg.cholesky(covariance), paths.T).T
    assert stats.kstest((white**2).sum(axis=1), "chi2", args=(n,)).pvalue > 1e-3
    # Neighbouring paths are independent.
    assert stats.pearsonr(white[1:].ravel(), white[:-1].ravel()).pvalue > 1e-3


def test_fgn_is_the_steps_of_fbm_and_sigma_scales_each():
    noise = simulate.fgn(100, 0.3, seed=0)
    path = simulate.fbm(100, 0.3, sigma=ramp, seed=0)
    np.testing.assert_allclose(np.diff(path, prepend=0) * 100**0.3, noise * ramp(noise.time))


@pytest.mark.parametrize("process", MULTIFRACTIONAL)
def test_normalize_step_multiplies_sigma_by_n_to_the_H(process):
    by_hand = process(64, ramp, sigma=lambda u: 2 * 64 ** ramp(u), seed=0)
    np.testing.assert_allclose(process(64, ramp, sigma=2, normalize="step", seed=0), by_hand)


def test_the_two_motions_agree_for_a_constant_H():
    ito, classical = (process(3000, 0.8, seed=0) for process in MULTIFRACTIONAL)
    np.testing.assert_allclose(ito, classical, rtol=0, atol=1e-10)


def test_every_way_to_give_H_agrees():
    expected = simulate.ito_mbm(16, ramp, seed=0)
    values = ramp(expected.time)
    for H in (values, values.values, values.values.tolist(), lambda u: 0.2 + 0.6 * math.fabs(u)):
        xr.testing.assert_identical(simulate.ito_mbm(16, H, seed=0), expected)
    for H in (lambda u: 0.25, np.full(16, 0.25), np.float32(0.25)):
        xr.testing.assert_identical(simulate.fbm(16, H, seed=0), simulate.fbm(16, 0.25, seed=0))


@pytest.mark.parametrize("process", PROCESSES)
def test_seeds(process):
    def path(seed, **options):
        return process(16, hurst_for(process), seed=seed, **options).values

    generator = np.random.default_rng(5)
    np.testing.assert_array_equal(path(generator), path(5))
    for other in (generator, 6, None):
        assert (path(other) != path(5)).all()
    assert (path(None) != path(None)).all()
    np.testing.assert_allclose(path(5, size={"path": 3})[0], path(5), rtol=0, atol=1e-13)


def ragged(total):
    cuts = st.sets(st.integers(1, total))
    return cuts.map(lambda cuts: tuple(np.diff(sorted({0, total, *cuts})).tolist()))


@pytest.mark.slow
@settings(derandomize=True, max_examples=30, deadline=None, database=None)
@given(st.sampled_from(PROCESSES), st.lists(st.integers(1, 4), max_size=3), st.data())
def test_any_chunking_gives_the_same_values(process, shape, data):
    size = dict(zip("abc", shape, strict=False))
    chunks = {dim: data.draw(ragged(count)) for dim, count in {**size, "time": 5}.items()}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = process(5, hurst_for(process), size=size, seed=0, chunks=chunks)
    assert lazy.chunksizes == chunks
    eager = process(5, hurst_for(process), size=size, seed=0)
    xr.testing.assert_allclose(lazy.compute(scheduler="sync"), eager, rtol=0, atol=1e-13)


@pytest.mark.slow
@pytest.mark.parametrize("process", PROCESSES)
def test_chunks_agree_across_batches_and_after_pickling(process):
    options = {"size": {"path": 150}, "seed": 0}
    lazy = pickle.loads(pickle.dumps(process(1100, hurst_for(process), chunks=70, **options)))
    assert lazy.chunks == ((70, 70, 10), (1100,))
    eager = process(1100, hurst_for(process), **options)
    xr.testing.assert_allclose(lazy.compute(scheduler="sync"), eager, rtol=0, atol=1e-12)


def test_lazy_paths_are_fixed_when_they_are_asked_for():
    H = np.full(8, 0.3)
    first, second = (simulate.ito_mbm(8, H, chunks=1) for _ in range(2))
    before = first.values
    H[:] = 0.9
    np.testing.assert_array_equal(first, before)
    assert ((first - second) != 0).all()


def test_a_million_series_are_a_small_graph():
    size = {"y": 1000, "x": 1000}
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = simulate.ito_mbm(4096, ramp, size=size, seed=0, chunks="auto")
    assert len(lazy.__dask_graph__()) < 2000
    assert np.prod(lazy.data.chunksize) * 8 <= 2**27
    assert lazy.chunksizes["time"] == (4096,)


@pytest.mark.parametrize("chunks", [None, 2, "auto"])
def test_no_series_at_all(chunks):
    assert simulate.mbm(8, ramp, size={"y": 0, "x": 3}, chunks=chunks).values.shape == (0, 3, 8)


@pytest.mark.parametrize("process", PROCESSES)
@pytest.mark.parametrize("n", [1, 2, 50])
def test_extreme_exponents_give_finite_paths(process, n):
    for H in (1e-12, 1 - 1e-12):
        assert np.isfinite(process(n, H, seed=0)).all()
    if process in MULTIFRACTIONAL:
        assert np.isfinite(process(n, np.linspace(1e-12, 1 - 1e-12, n), seed=0)).all()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"n": 0}, ValueError, "from 1 to"),
        ({"n": 2**26 + 1}, ValueError, r"2\*\*26"),
        ({"n": 8.0}, TypeError, "n must be an integer"),
        ({"H": 0}, ValueError, "between 0 and 1"),
        ({"H": 1}, ValueError, "between 0 and 1"),
        ({"H": np.nan}, ValueError, "is nan"),
        ({"H": lambda u: 2 * u}, ValueError, "is 1 at u = 0.5"),
        ({"H": np.ma.masked_array(np.full(8, 0.5), np.arange(8) == 1)}, ValueError, "u = 0.25"),
        ({"H": [0.5] * 7}, ValueError, r"8 steps, but has shape \(7,\)"),
        ({"H": "0.5"}, TypeError, "H must be a real number"),
        ({"H": None}, TypeError, "H must be a real number"),
        ({"sigma": 0}, ValueError, "sigma must be positive"),
        ({"sigma": np.inf}, ValueError, "sigma must be positive and finite"),
        ({"sigma": np.ones((8, 1))}, ValueError, "sigma needs one value"),
        ({"size": 10}, TypeError, "size must map names"),
        ({"size": {"path": 2.5}}, TypeError, "size must map names"),
        ({"size": {"path": -1}}, ValueError, "negative"),
        ({"size": {"time": 3}}, ValueError, "n is the length"),
        ({"size": {"path": 10**12}}, ValueError, 'chunks="auto"'),
        ({"size": {"path": 2**60}, "chunks": "auto"}, ValueError, r"2\*\*63"),
        ({"seed": 1.5}, TypeError, "seed must be"),
        ({"seed": -1}, ValueError, "seed cannot be negative"),
        ({"chunks": 0}, ValueError, "positive integers"),
        ({"chunks": "big"}, ValueError, "positive integers"),
        ({"chunks": (1, 2)}, TypeError, "mapping of names"),
        ({"chunks": {"path": 2}}, ValueError, r"the dimensions are \['time'\]"),
        ({"size": {"path": 4}, "chunks": {"path": (1, 2)}}, ValueError, "add up to 4"),
    ],
)
def test_bad_input(options, error, message):
    for process in PROCESSES:
        with pytest.raises(error, match=message):
            process(**{"n": 8, "H": 0.5, **options})


def test_options_that_belong_to_another_process():
    with pytest.raises(ValueError, match="use ito_mbm or mbm"):
        simulate.fbm(8, ramp)
    with pytest.raises(ValueError, match='"interval" or "step"'):
        simulate.ito_mbm(8, ramp, normalize="unit")
