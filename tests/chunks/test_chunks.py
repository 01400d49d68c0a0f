import time
import tracemalloc

import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import xarray as xr
from dask.callbacks import Callback
from distributed import Client, LocalCluster
from hypothesis import given
from hypothesis import strategies as st

import xhurst
from tests.chunks.holding import arrays_in
from tests.support import ANALYSES, assert_same, no_compute, quiet, walk
from xhurst.chunks.maps import ChunkOutput, map_with_halo

LAZY = [name for name in ANALYSES if name != "select"]


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(
    "chunks", [1, (100, 100, 35, 5), (5, 235), (1, 238, 1), (120, 0, 120), 17], ids=str
)
def test_awkward_chunks_give_the_same_values(name, chunks):
    x = walk(series=3)
    assert_same(ANALYSES[name](x.chunk(time=chunks, series=2)), ANALYSES[name](x))


SUMMARIES = {name: ANALYSES[name] for name in ("overall auto", "scaling", "constancy", "changes")}
SUMMARIES["dfa"] = xhurst.dfa


@pytest.mark.slow
@pytest.mark.parametrize("name", SUMMARIES)
@pytest.mark.parametrize("gaps", ["auto", "bridge"])
@pytest.mark.parametrize("way", [1, -1])
def test_a_halo_over_several_large_chunks_gives_the_same_values(name, gaps, way):
    x = walk(600, series=2, time=np.delete(np.arange(604), [99, 300, 301, 450])[::way])
    with quiet():
        expected = SUMMARIES[name](x, gaps=gaps)
        for chunks in 16, 45, (3, 40, 200, 17, 339, 1):
            with dask.config.set({"array.chunk-size": 2000}):  # beside which these are large
                assert_same(SUMMARIES[name](x.chunk(time=chunks), gaps=gaps), expected, 1e-10)


@pytest.mark.slow
@given(
    chunks=st.lists(st.integers(1, 9), min_size=1, max_size=9),
    halo=st.tuples(st.integers(0, 20), st.integers(0, 20)),
    span=st.integers(1, 4),
)
def test_each_block_sees_its_halo_and_no_more(chunks, halo, span):
    def run(block):
        pieces, start, stop, times = block.pieces, block.start, block.stop, block.times
        assert all(values[0] == at for at, values in pieces)
        seen = np.sort(np.concatenate([values for _, values in pieces]))
        assert seen.tolist() == list(range(max(start - halo[0], 0), min(stop + halo[1], x.size)))
        assert times[0] == seen[0]
        assert times[1].tolist() == seen.tolist()
        return [pieces[0][1]]

    x, outputs = (
        da.arange(sum(chunks), chunks=(tuple(chunks),)),
        [ChunkOutput(lambda a, b: b - a, int)],
    )
    with dask.config.set({"array.chunk-size": 64, "scheduler": "synchronous"}):
        (same,) = map_with_halo(
            run, x, 0, halo=halo, outputs=outputs, span=span, times=np.arange(x.size)
        )
        assert same.compute().tolist() == list(range(x.size))


@pytest.mark.parametrize("method", ["ratio", "multiscale"])
def test_a_window_longer_than_the_series(method):
    with quiet():
        a, b = (
            x.hurst.local(window=701, method=method, full=True)
            for x in (walk(), walk().chunk(time=50))
        )
    assert a.H.notnull().all()
    assert_same(a, b)


@pytest.mark.parametrize("order", [1, -1])
def test_chunks_longer_than_the_halo_are_kept(order):
    x = walk(1005, series=3, time=np.arange(1005)[::order]).chunk(time=200, series=2)
    assert (
        x.hurst.local(window=101).chunks == x.hurst.integrated(full=True).stderr.chunks == x.chunks
    )


@pytest.mark.parametrize(
    "time", [None, np.arange(1005)[::-1], np.random.default_rng(0).permutation(1005)]
)
@pytest.mark.parametrize(("chunk", "step"), [(7, 1), (100, 1), (100, 7), (7, 30), (100, 300)])
def test_regular_chunks_stay_regular(time, chunk, step):
    *same, last = (
        walk(1005, time=time).chunk(time=chunk).hurst.local(window=101, step=step).chunks[0]
    )
    assert all(size == same[0] >= last > 0 for size in same)
    assert same or last <= 256


@pytest.mark.slow
def test_merged_time_chunks_stay_near_the_chunk_size():
    x = xr.DataArray(da.zeros((5000, 200, 300), chunks=(1, -1, -1)), dims=["time", "y", "x"])
    with dask.config.set({"array.chunk-size": "32MB"}), pytest.warns(match="large field"):
        H = x.hurst.local(window=201).data
    assert 8e6 < np.prod(H.chunksize) * 8 <= 32e6
    assert H.numblocks[0] > 4


@pytest.mark.parametrize("name", LAZY)
def test_tasks_grow_linearly_with_chunks(name):
    def tasks(chunks):
        x = xr.DataArray(da.zeros(chunks * 10**5, chunks=10**5), dims="time")
        return len(ANALYSES[name](x).__dask_graph__())

    assert tasks(400) < 4.2 * tasks(100)


@pytest.mark.slow
@pytest.mark.parametrize("call", ["local", "integrated", "constancy_test"])
def test_a_lazy_terabyte_creates_nothing_of_its_size(call):
    x = xr.DataArray(da.zeros((125 * 10**6, 1000), chunks=(10**6, 100)), dims=["time", "series"])
    tracemalloc.start()
    with no_compute():
        getattr(xhurst, call)(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6  # a byte per time stamp would be more


@pytest.mark.slow
@pytest.mark.parametrize("call", ["local", "integrated", "constancy_test"])
@pytest.mark.parametrize("blocks", [(120, 1), (10, 12)])
def test_few_blocks_are_in_memory_at_once(call, blocks, tmp_path):
    noise = da.random.default_rng(0).normal(
        size=(blocks[0] * 4000, blocks[1] * 2), chunks=(4000, 2)
    )
    result = getattr(xhurst, call)(
        xr.DataArray(noise, dims=["time", "x"]),
        kind="noise",
        **({"window": 101} if call == "local" else {}),
    )
    held = []

    def count(key, value, graph, state, worker):
        held.append(sum(block.shape[-2:] == (4000, 2) for block in arrays_in(state["cache"])))

    with Callback(posttask=count), dask.config.set(scheduler="synchronous"):
        result.to_zarr(tmp_path / "result.zarr", consolidated=False)
    assert 2 <= max(held) <= 12


def everything(x):
    return [ANALYSES[name](x) for name in LAZY] + [xhurst.goodness_of_fit(x, lambda u: u)]


@pytest.fixture(scope="module")
def client():
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.mark.slow
@pytest.mark.parametrize("scheduler", ["threads", "processes", "distributed"])
def test_every_scheduler_gives_the_same(scheduler, request):
    x = walk(900, series=4, time=np.r_[:400, 450:950])
    chosen = request.getfixturevalue("client") if scheduler == "distributed" else scheduler
    with dask.config.set(scheduler=chosen, num_workers=2):
        results = dask.compute(*everything(x.chunk(time=300, series=2)))
        assert x.chunk(time=300).hurst.select_window() == x.hurst.select_window()
    for result, expected in zip(results, everything(x), strict=True):
        assert_same(result, expected)


@pytest.mark.slow
def test_losing_a_worker_changes_nothing(client):
    def slowly(block):
        time.sleep(0.05)
        return block

    x = walk(4000, series=4)
    lazy = x.copy(data=da.from_array(x.values, (2, 200)).map_blocks(slowly, meta=x.values))
    futures = client.compute(everything(lazy)[::3])
    victim = next(iter(client.cluster.workers.values()))
    deadline = time.monotonic() + 60
    while len(client.has_what().get(victim.worker_address, ())) < 5:
        assert time.monotonic() < deadline
    assert not all(future.done() for future in futures)
    psutil.Process(victim.pid).kill()
    for result, expected in zip(client.gather(futures), everything(x)[::3], strict=True):
        assert_same(result, expected)
