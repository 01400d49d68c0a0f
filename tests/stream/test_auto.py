"""A stream with method="auto" equals a trailing `local`, from a state that stays small."""

import warnings
from itertools import pairwise

import numpy as np
import pytest
import xarray as xr

from tests.scenarios import missing, stepped
from tests.support import assert_same, quiet, walk
from xhurst import HurstWarning, Stream

LOCAL = ["H", "stderr", "pairs", "flag"]


def feed(stream, x, edges, restart_every=3):
    parts = []
    for i, rows in enumerate(pairwise(edges)):
        stream = stream if (i + 1) % restart_every else Stream.from_state(stream.state())
        parts.append(stream.update(x.isel(time=slice(*rows))))
    return xr.concat(parts, "time")


def troubled(n, kind):
    """Series with noise, a jump, a late start, holes, and absent rows."""
    x = walk(n, 1, 3, kind, np.arange(n))
    x[0] += np.random.default_rng(0).normal(0, float(x[0].diff("time").std()), n)
    x[1, n // 3 :] *= 1.5
    x[1, n // 2] *= 40
    x[2, : n // 4] = np.nan
    return x.where(~missing((3, n), 0.02, 3, 0))[:, ~missing((n,), 0.02, 2, 1)]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("n", "options"),
    [
        (700, {"window": 64, "kind": "path"}),
        (1500, {"window": 250, "kind": "price", "gaps": "ignore", "degree": 1}),
        (1500, {"window": 300, "kind": "noise", "scale": 3, "kernel": "uniform"}),
        (900, {"window": 100, "kind": "path", "gaps": "close"}),
        # The stream has long dropped its first samples, and its two kinds of cell are out of step.
        (20_000, {"window": 1500, "kind": "noise"}),
    ],
)
def test_any_blocks_and_restarts_give_the_batch_results(n, options):
    x, options = troubled(n, options["kind"]), options | {"method": "auto"}
    sizes = np.random.default_rng(n).choice([1, 1, 5, 16, n // 30, n // 6], 200)
    edges = [0, *(edge for edge in np.cumsum(sizes) if edge < x.sizes["time"]), None]
    with quiet():
        expected = x.hurst.local(side="past", full=True, **options)[LOCAL]
        assert_same(feed(Stream(freq=1, **options), x, edges)[LOCAL], expected, 1e-8)
    assert expected.H.notnull().mean() > 0.6


@pytest.mark.slow
def test_single_ticks_through_a_new_stage_of_learning():
    x, options = troubled(400, "path"), {"window": 64, "method": "auto"}
    with quiet():
        result = feed(Stream(freq=1, **options), x[:, :300], [0, *range(230, 301)], 17)
        expected = x.hurst.local(side="past", full=True, **options).isel(time=slice(300))
    assert_same(result[LOCAL], expected[LOCAL], 1e-8)


@pytest.mark.slow
def test_ten_times_the_record_adds_only_a_few_sums_to_the_state():
    x, stream, sizes = walk(500_000), Stream(window=4000, method="auto"), []
    with quiet():
        for rows in pairwise([0, 50_000, 500_000]):
            stream.update(x[slice(*rows)])
            sizes.append(stream.state().nbytes)
    # There are two marks to a doubling, and 60 sums between two marks.
    assert 0 < sizes[1] - sizes[0] <= 8 * 60 * np.ceil(2 * np.log2(10))
    assert sizes[1] < 1.05 * sizes[0]


def test_alarms_are_those_of_any_other_method():
    x = stepped(1400, [0.2, 0.8], [1000], 2, seed=0)
    with quiet():
        found = feed(Stream(window=200, method="auto", alarm=10**4), x, [0, 990, 1010, 1400])
        expected = Stream(window=8, alarm=10**4).update(x)
    assert expected.alarm.any()
    np.testing.assert_array_equal(found.alarm, expected.alarm)


def test_a_block_that_fails_at_the_last_moment_teaches_nothing():
    x, options = walk(700, series=2).assign_coords(series=["a", "b"]), {"window": 64}
    stream = Stream(method="auto", alarm=1000, **options)
    with quiet():
        stream.update(x[:, :240])
        stream.update(x[:, 240:241])
    before, bad = stream.state(), x[:, 241:].assign_coords(series=["a", "c"]).copy()
    bad[:, 200] = -999
    with warnings.catch_warnings(action="error"), pytest.raises(HurstWarning, match="-999"):
        stream.update(bad)
    xr.testing.assert_identical(stream.state(), before)
    with quiet():
        expected = x.hurst.local(side="past", method="auto", **options)[:, 241:]
        np.testing.assert_allclose(feed(stream, x, [241, 242, 700], 9).H, expected, atol=1e-8)
