"""Two passes read the source twice, and hold only a few blocks."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xhurst
from tests.chunks import holding
from tests.chunks.preparing import small_cluster
from tests.support import no_compute, walk
from xhurst.chunks.passes import read_twice

CLEANINGS = {
    "anomalies": lambda x: x.hurst.anomalies(periods=4),
    "standardized": lambda x: x.hurst.anomalies(periods=4, standardize=True),
    "despike": lambda x: x.hurst.despike(),
    "both": lambda x: x.hurst.despike(kind="noise").hurst.anomalies(periods=4),
}
ANALYSES = {
    "local": lambda x: x.hurst.local(kind="noise", window=101).mean(),
    "overall": lambda x: x.hurst.overall(kind="noise"),
    "constancy": lambda x: x.hurst.constancy_test(kind="noise"),
}
BLOCK = 6000
blocks_held = partial(holding.blocks_held, size=BLOCK)


def source(cube):
    shape, chunks = ((BLOCK * 10, 4), (BLOCK // 2, 2)) if cube else ((BLOCK * 36, 1), (BLOCK, 1))
    return xr.DataArray(
        da.random.default_rng(0).normal(size=shape, chunks=chunks), dims=["time", "s"]
    )


@pytest.mark.slow
@pytest.mark.parametrize("cube", [False, True])
@pytest.mark.parametrize("analysis", ANALYSES)
def test_anomalies_then_an_analysis_hold_few_blocks(analysis, cube):
    result = ANALYSES[analysis](CLEANINGS["anomalies"](source(cube)))
    assert blocks_held(result.compute) <= 8


@pytest.mark.slow
@pytest.mark.parametrize("cube", [False, True])
@pytest.mark.parametrize("cleaning", CLEANINGS)
def test_cleaning_then_writing_holds_few_blocks(cleaning, cube, tmp_path):
    result = CLEANINGS[cleaning](source(cube)).hurst.local(kind="noise", window=101)
    assert blocks_held(lambda: result.to_zarr(tmp_path / "H", consolidated=False)) <= 12


def test_a_source_read_anew_shares_no_task_with_the_first():
    x = da.random.default_rng(0).normal(size=(60, 4), chunks=(10, 2))
    x = da.concatenate([x, da.eye(4, 2)]).blocks[::-1].rechunk(7).cumsum(0)[3:]
    first, second = read_twice(x, "purpose")
    for one, other in (first, x), (second, x), (first, second):
        assert not dict(one.dask).keys() & dict(other.dask).keys()
        np.testing.assert_array_equal(one.compute(), other.compute())


def test_one_series_of_a_grid_reads_only_its_own_blocks():
    read = []
    x = source(cube=True)
    x.data = x.data.map_blocks(lambda b, block_id: read.append(block_id[1]) or b, meta=x.data._meta)
    CLEANINGS["anomalies"](x).isel(s=0).compute(scheduler="synchronous")
    assert read == [0] * 2 * x.data.numblocks[0]


@pytest.mark.slow
def test_a_cluster_gives_the_same_also_from_persisted_data():
    x = walk(1800, series=2)
    x[0, 700:] += 40
    with small_cluster():
        shuffled = x.copy(data=da.from_array(x.values, (1, 1800)).rechunk((2, 600), method="p2p"))
        for lazy in x.chunk(time=600), (x.chunk(time=600) + 0).persist(), shuffled:
            for clean in CLEANINGS.values():
                xr.testing.assert_allclose(clean(lazy).compute(), clean(x), atol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("cleaning", ["anomalies", "despike"])
def test_variables_of_one_source_hold_few_blocks(cleaning, tmp_path):
    x = source(cube=False)
    result = CLEANINGS[cleaning](xr.Dataset({"a": x, "b": 2 * x}))
    assert blocks_held(lambda: result.to_zarr(tmp_path / "x", consolidated=False)) <= 12


@pytest.mark.slow
def test_an_archive_is_warned_of_until_it_has_the_chunks_that_are_named():
    def archive(lat):
        fields = da.zeros((2000, 360, 720), chunks=(1, lat, 720), dtype=np.float32)
        return xr.DataArray(fields, dims=["time", "lat", "lon"])

    with no_compute():
        for call in xhurst.overall, xhurst.despike:
            with pytest.warns(xhurst.HurstWarning, match=r"1\.93 GiB.*chunks=\{'lat': 45\}"):
                call(archive(360))
        xhurst.overall(archive(45))
        xhurst.overall(archive(360)[:100])


@pytest.mark.slow
def test_a_cluster_merges_an_archive_on_disk_or_warns():
    def shuffles(result):
        return sum("shuffle-barrier" in str(key) for key in result.__dask_graph__())

    # Dask itself would merge so few chunks in memory.
    x = walk(1100, series=8, kind="noise")
    archive = x.chunk(time=25)
    calls = partial(xhurst.local, kind="noise", window=601), CLEANINGS["despike"]
    with small_cluster(), dask.config.set({"array.chunk-size": 8000}):
        for call in calls:
            result = call(archive)
            assert shuffles(result)
            xr.testing.assert_allclose(result.compute(), call(x))
            with (
                dask.config.set({"array.rechunk.method": "tasks"}),
                pytest.warns(xhurst.HurstWarning, match="large field"),
            ):
                assert not shuffles(call(archive))
