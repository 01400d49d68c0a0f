"""Calls with two passes work on Dask data, wherever it is from and whatever was done to it."""

import threading
from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import xhurst
from tests.chunks.holding import blocks_held, write
from tests.chunks.preparing import LOCAL_STEPS, STEPS, small_cluster, stored
from tests.support import quiet, walk
from xhurst.chunks import passes
from xhurst.cleaning.fill_codes import FillCodes

CALLS = {
    "local": partial(xhurst.local, method="auto", kind="noise", window=128, step=16),
    "anomalies": partial(xhurst.anomalies, periods=4, standardize=True),
    "despike": partial(xhurst.despike, kind="noise"),
}
CHUNK, BLOCKS = 4000, 16


def noise(n):
    x = walk(n, series=2, kind="noise", time=np.arange(n)).rename(series="s")
    x[0, 600:610] = -999
    return x.T


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    x = noise(1800)
    return stored(x, tmp_path_factory.mktemp("short"), 600) | {"memory": lambda: x.chunk(time=600)}


@pytest.fixture(scope="module")
def long_sources(tmp_path_factory):
    return stored(noise(BLOCKS * CHUNK), tmp_path_factory.mktemp("long"), CHUNK)


@pytest.fixture
def client():
    with small_cluster():
        yield


def assert_as_in_memory(x, steps, together):
    for step in steps:
        x = STEPS[step](x)
    with quiet():
        lazy = [x, *(call(x) for call in CALLS.values())]
        loaded, *results = dask.compute(*lazy) if together else [y.compute() for y in lazy]
        for call, result in zip(CALLS.values(), results, strict=True):
            xr.testing.assert_allclose(result, call(loaded), atol=1e-8)


SOURCES = st.sampled_from(["memory", "zarr", "netcdf", "files"])
CHAINS = st.lists(st.sampled_from(list(STEPS)), min_size=1, max_size=4)


@pytest.mark.slow
@settings(max_examples=10)
@given(source=SOURCES, steps=CHAINS, together=st.booleans())
@example(source="memory", steps=["detrend", "delayed arguments"], together=False)
@example(source="memory", steps=["slice"], together=False)
@example(source="zarr", steps=["arithmetic", "assign other rows"], together=False)
def test_drawn_preparations_on_threads(sources, source, steps, together):
    with dask.config.set(scheduler="threads"):
        assert_as_in_memory(sources[source](), steps, together)


@pytest.mark.slow
@settings(max_examples=3)
@given(source=SOURCES, steps=CHAINS, together=st.booleans())
@example(source="files", steps=["persist", "slice", "assign other rows"], together=False)
def test_drawn_preparations_on_a_cluster(sources, client, source, steps, together):
    assert_as_in_memory(sources[source](), steps, together)


def extra_blocks_held(call, x):
    """Return how many more blocks a call holds than Dask does to write x itself."""
    size = 2 * CHUNK
    with dask.config.set({"array.chunk-size": 4 * 8 * size}):  # as 32 MB is to the default
        return blocks_held(lambda: write([call(x)]), size) - blocks_held(lambda: write([x]), size)


@pytest.mark.slow
@pytest.mark.parametrize("call", CALLS)
@pytest.mark.parametrize("source", ["zarr", "netcdf", "files"])
def test_a_masked_slice_of_a_store_is_not_held(long_sources, source, call):
    x = STEPS["mask in memory"](STEPS["slice"](long_sources[source]()))
    assert extra_blocks_held(CALLS[call], x) <= BLOCKS / 2


@pytest.mark.parametrize("step", LOCAL_STEPS)
def test_no_local_step_makes_both_passes_share_a_read(sources, step):
    read = []
    x = sources["zarr"]()
    x.data = x.data.map_blocks(lambda block: read.append(1) or block, meta=x.data._meta)
    x = STEPS[step](x).data

    def reads(*arrays):
        read.clear()
        dask.compute(*arrays, scheduler="synchronous")
        return len(read)

    assert reads(*passes.read_twice(x, "test")) == 2 * reads(x) > 0


def test_a_flawed_copy_is_not_used(sources):
    x = sources["zarr"]().data
    # Dask's copy would not rename this key, which is hidden among the arguments.
    first_block = x.to_delayed(optimize_graph=False).flat[0]
    x = x.map_blocks(lambda block, other: block - other, other=first_block, meta=x._meta)
    assert all(reading is x for reading in passes.read_twice(x, "test"))


def test_a_copy_that_fails_is_not_used(sources, monkeypatch):
    monkeypatch.setattr("dask.blockwise.Blockwise.clone", None)
    x = sources["zarr"]().data
    assert all(reading is x for reading in passes.read_twice(x, "test"))


def test_no_thread_reads_on_while_the_parameters_are_found(monkeypatch):
    reads, too_many, finish = [], threading.Event(), FillCodes.finish

    def read(block):
        reads.append(1)
        if len(reads) > 8:
            too_many.set()
        return block

    def slow_finish(self, summary):
        assert not too_many.wait(0.2)
        return finish(self, summary)

    monkeypatch.setattr(FillCodes, "finish", slow_finish)
    x = da.zeros(8 * CHUNK, chunks=CHUNK).map_blocks(read, meta=np.empty(0))
    xhurst.despike(xr.DataArray(x, dims="time")).compute(scheduler="threads", num_workers=2)
    assert len(reads) == 2 * 8
