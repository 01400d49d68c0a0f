"""Short blocks go on from window sums that are kept, and still give the batch results."""

import copy
import pickle
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import KERNELS, KINDS, assert_same, damaged, quiet, walk
from xhurst import Stream
from xhurst.estimators.local import LocalEstimator
from xhurst.stream._live import LiveSums

LOCAL = ["H", "stderr", "pairs", "flag"]
METHODS = ["ratio", "log", "multiscale", "nugget"]


def feed(stream, x, edges):
    return xr.concat([stream.update(x.isel(time=slice(*pair))) for pair in pairwise(edges)], "time")


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@settings(max_examples=12)
@given(st.data(), st.sampled_from(KINDS), st.integers(1, 2), st.sampled_from([0, 0, 1, 3]))
def test_short_blocks_give_the_batch_results_and_resume_to_the_bit(
    method, data, kind, scale, degree
):
    x, _ = data.draw(damaged(kind, series=data.draw(st.sampled_from([1, 9])), lengths=(700, 900)))
    options = {"kind": kind, "method": method, "scale": scale, "degree": degree}
    options |= {
        "window": data.draw(st.integers(130, 520)),
        "kernel": data.draw(st.sampled_from(KERNELS)),
    }
    options |= {"gaps": data.draw(st.sampled_from(["auto", "bridge"]))}
    sizes = np.random.default_rng(data.draw(st.integers(0, 99))).choice([1, 2, 7, 30, 30, 140], 40)
    edges = np.cumsum([0, *sizes])
    edges, cut = edges[edges <= x.sizes["time"]], data.draw(st.integers(1, 4))
    stream = Stream(freq=1, **options)
    with quiet():
        early = feed(stream, x, edges[:-cut])
        resumed = Stream.from_state(stream.state())
        late = feed(stream, x, edges[-cut - 1 :])
        xr.testing.assert_identical(feed(resumed, x, edges[-cut - 1 :]), late)
        expected = x.hurst.local(side="past", full=True, **options).isel(time=slice(edges[-1]))
    tolerance = 1e-7 if method == "nugget" else 1e-9
    assert_same(xr.concat([early, late], "time")[LOCAL], expected[LOCAL], tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_rows_that_a_tick_works_on_do_not_grow_with_the_window(method, monkeypatch):
    rows, push = [], LiveSums._push

    def counting(self, local, block, start, stop):
        rows.append(stop - start + local.lookback(start, stop))
        return push(self, local, block, start, stop)

    monkeypatch.setattr(LiveSums, "_push", counting)
    for window in 1024, 8192:
        x, stream = walk(window + 300), Stream(window=window, method=method)
        feed(stream, x, [0, window, window + 1])
        with monkeypatch.context() as ticking:
            ticking.setattr(LocalEstimator, "run", None)
            rows.clear()
            feed(stream, x, range(window + 1, window + 258))
        assert np.mean(rows) < 16


@pytest.mark.slow
def test_copies_of_a_stream_go_their_own_ways():
    x, other, stream = walk(260), walk(260, 1), Stream(window=100)
    feed(stream, x, [0, 200, 201, 202])
    other[:202] = x[:202]
    copies = [copy.copy(stream), copy.deepcopy(stream), pickle.loads(pickle.dumps(stream))]
    for t in range(202, 206):
        for own, data in (stream, x), *((own, other) for own in copies):
            expected = data.hurst.local(window=100, side="past")[t]
            with quiet():
                assert own.update(data[t : t + 1]).H.item() == pytest.approx(expected.item())


def test_one_series_with_a_long_window():
    x, options = walk(21_000), {"window": 20_000, "min_periods": 100}
    result = feed(Stream(**options), x, [0, 150, 151, 19_990, 19_999, 20_000, 20_001, 21_000])
    assert_same(result[LOCAL], x.hurst.local(side="past", full=True, **options)[LOCAL])
