"""Results that share a source hold a few of its blocks, however many it has."""

from functools import partial

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import xhurst
from tests.chunks.holding import blocks_held, write
from tests.support import quiet
from xhurst.chunks import plan
from xhurst.chunks.maps import ChunkOutput, map_with_halo

BLOCK = 2000
NOISE = {"kind": "noise"}
local = partial(xhurst.local, window=101, **NOISE)
anomalies = partial(xhurst.anomalies, periods=4)
constancy = partial(xhurst.constancy_test, **NOISE)
integrated = partial(xhurst.integrated, **NOISE)
overall = partial(xhurst.overall, **NOISE)

JOBS = {
    "mean and test": lambda x: [local(x).mean(), constancy(x)],
    "local and integrated": lambda x: [local(x), integrated(x)],
    "step and the source": lambda x: [local(x, step=7), -x],
    "goodness and scaling": lambda x: [
        xhurst.goodness_of_fit(x, 0.5, **NOISE),
        xhurst.scaling(x, scales=[1, 4], **NOISE),
    ],
    "time and scale": lambda x: [xhurst.scaling(x, window=101, step=1, **NOISE), local(x)],
    "pool and local": lambda x: [overall(x, pool="s"), local(x)],
    "changes and dfa": lambda x: [xhurst.changes(x, **NOISE), xhurst.dfa(x, scales=[8, 32])],
    "variables": lambda x: [local(xr.Dataset({"a": x, "b": 2 * x}))],
    "a difference": lambda x: [local(x) - local(x, window=51).where(x > 0)],
    "local of integrated": lambda x: [local(integrated(x))],
    "anomalies beside local": lambda x: [anomalies(x), local(x)],
    "the fitted cycle": lambda x: [x - anomalies(x)],
    "anomalies, then a pair": lambda x: [local(y := anomalies(x)), constancy(y)],
    "despike, standardize, local": lambda x: [
        local(anomalies(xhurst.despike(x), standardize=True))
    ],
}
# Blocks along time and across the series, and the direction of time.
LAYOUTS = {"series": (32, 1, 1), "cube, newest first": (16, 2, -1)}


def source(length, columns=1, way=1):
    values = da.random.default_rng(0).normal(size=(length * BLOCK, columns), chunks=(BLOCK, 1))
    return xr.DataArray(values, {"time": np.arange(len(values))[::way]}, ["time", "s"])


@pytest.mark.slow
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("job", JOBS)
def test_results_written_together_hold_few_blocks(job, layout):
    assert blocks_held(lambda: write(JOBS[job](source(*LAYOUTS[layout]))), BLOCK) <= 12


@pytest.mark.slow
def test_all_seven_fields_hold_few_blocks_of_each():
    x = source(32)
    assert blocks_held(lambda: write([local(x, full=True), overall(x)]), BLOCK) <= 2 * 7


@pytest.mark.slow
def test_a_halo_longer_than_the_chunks_holds_a_few_halos():
    x = source(60)
    with dask.config.set({"array.chunk-size": 4 * 8 * BLOCK}):  # as 32 MB is to the default
        assert blocks_held(lambda: write([local(x, window=5001), local(x)]), BLOCK) <= 12


@pytest.mark.slow
@pytest.mark.parametrize(
    "call",
    [
        xhurst.scaling,
        xhurst.dfa,
        partial(overall, method="auto"),
        partial(overall, method="auto", borrow=True),
        partial(local, method="auto", window=501),
        partial(constancy, method="auto"),
    ],
)
def test_lags_longer_than_the_chunks_hold_few_blocks(call):
    x = source(16, 2)  # the longest window of `dfa` spans four chunks
    with dask.config.set({"array.chunk-size": 4 * 8 * BLOCK}):
        assert blocks_held(lambda: write([call(x, **NOISE), local(x)]), BLOCK) <= 8


@pytest.mark.slow
def test_results_share_one_reading_and_each_fit_adds_one():
    def readings(job):
        read, x = [], source(4)
        x.data = x.data.map_blocks(lambda block: read.append(1) or block, meta=x.data._meta)
        with quiet():
            dask.compute(*job(x), scheduler="synchronous")
        return len(read) / 4

    assert readings(JOBS["local and integrated"]) == readings(JOBS["mean and test"]) == 1
    assert readings(JOBS["anomalies, then a pair"]) == 2
    assert readings(JOBS["despike, standardize, local"]) == 4


def test_data_in_memory_is_in_the_graph_once():
    for x in source(4).persist(), source(4).compute().chunk(time=BLOCK):
        graph = anomalies(x, standardize=True).__dask_graph__()
        values = [getattr(task, "value", task) for task in graph.values()]
        assert sum(isinstance(own, np.ndarray) for own in values) == 4


def test_a_generator_with_a_state_gives_both_passes_the_same_numbers():
    def drawn():
        return xr.DataArray(da.random.default_rng(0).choice(9, 600, chunks=200), dims="time")

    xr.testing.assert_allclose(anomalies(drawn()).compute(), anomalies(drawn().compute()))


def test_fields_of_different_types_are_not_stacked():
    def run(block):
        pieces, start, stop = block.pieces, block.start, block.stop
        return pieces[0][1] / 2, np.arange(start, stop, dtype=np.int16)

    outputs = [
        ChunkOutput(lambda start, stop: stop - start, dtype) for dtype in (np.float64, np.int16)
    ]
    fields = map_with_halo(run, da.ones(30, chunks=10), 0, halo=(2, 2), outputs=outputs)
    half, rows = plan.compute(fields)
    assert [own.dtype for own in fields] == [half.dtype, rows.dtype] == [np.float64, np.int16]
    assert half.tolist() == [0.5] * 30
    assert rows.tolist() == list(range(30))
