from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pint
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

from tests.support import KERNELS, KINDS, assert_same, chunkings, damaged, quiet, walk
from xhurst import HurstWarning, Stream

LOCAL = ["H", "stderr", "pairs", "flag"]


def feed(stream, x, cuts):
    edges = [0, *cuts, x.sizes["time"]]
    return xr.concat([stream.update(x.isel(time=slice(*pair))) for pair in pairwise(edges)], "time")


@pytest.mark.slow
@given(st.data(), st.sampled_from(KINDS), st.sampled_from(["ratio", "log", "multiscale"]))
def test_any_blocks_give_the_batch_results(data, kind, method):
    x, _ = data.draw(damaged(kind, series=3))
    n, scale, segment = x.sizes["time"], data.draw(st.integers(1, 3)), data.draw(st.integers(4, 32))
    options = {
        "kind": kind,
        "method": method,
        "scale": scale,
        "window": data.draw(st.integers(8, 70)),
    }
    options |= {
        "degree": data.draw(st.integers(0, 3)),
        "kernel": data.draw(st.sampled_from(KERNELS)),
    }
    cuts = np.cumsum(x.chunk(time=data.draw(chunkings(n))).chunks[1])[:-1]
    with quiet():
        result = feed(Stream(freq=1, segment=segment, **options), x, cuts)
        expected = x.hurst.local(side="past", full=True, **options)
        integral = x.hurst.integrated(kind=kind, scale=scale, segment=segment, full=True)
    assert_same(result[LOCAL], expected[LOCAL])
    ends = np.arange(4 * scale - (kind == "noise") + segment - 1, n, segment)[:-1]
    np.testing.assert_allclose(
        result.H_mean[:, ends], (integral.integral / integral.coverage)[:, ends], atol=1e-12
    )


@pytest.mark.slow
def test_single_samples_and_empty_blocks():
    x, stream = walk(90, series=2, time=pd.date_range("2020", periods=90)), Stream(window=20)
    assert stream.update(x[:, :0]).sizes["time"] == 0
    result = xr.concat([stream.update(x.isel(time=i)) for i in range(90)], "time")
    assert stream.update(x[:, :0]).sizes["time"] == 0
    assert_same(result[LOCAL], x.hurst.local(window=20, side="past", full=True)[LOCAL])
    np.testing.assert_array_equal(result.H_mean.notnull().any("series"), np.arange(90) >= 35)
    assert (result.H_mean[35:67] == result.H_mean[35]).all()


@pytest.mark.parametrize(
    ("time", "freq", "window"),
    [
        (pd.date_range("2020", periods=250, freq="min").delete(range(100, 110)), "1min", "30min"),
        (
            pd.date_range("2020", periods=241, freq="h", tz="UTC").delete(99),
            pd.Timedelta("1h"),
            "2D",
        ),
        (pd.bdate_range("2020", periods=256).delete([9, *range(100, 115)]), "B", "28D"),
        (pd.date_range("2000", periods=241, freq="MS").delete(150), "MS", "730D"),
        (
            xr.date_range("2000", periods=242, calendar="noleap", use_cftime=True).delete([7, 100]),
            "1D",
            "30D",
        ),
        (np.delete(np.arange(241) / 4, 100), 0.25, 30),
    ],
)
def test_freq_gives_the_gaps_and_windows_of_the_batch_call(time, freq, window):
    x = walk(time=time)
    expected = x.hurst.local(window=window, side="past", full=True)[LOCAL]
    assert_same(feed(Stream(window=window, freq=freq), x, [1, 100, 170])[LOCAL], expected)
    consecutive = x.hurst.local(window=30, side="past", full=True, gaps="ignore")[LOCAL]
    assert_same(feed(Stream(window=30), x, [100])[LOCAL], consecutive)
    with pytest.raises(ValueError, match="has a gap"):
        feed(Stream(window=30, freq=freq, gaps="raise"), x, [100])


def test_datasets_units_and_changing_layouts():
    x = walk(series=2, time=pd.date_range("2020", periods=240, unit="ns"))
    ds = xr.Dataset(
        {"b": x.astype(np.float32), "a": x[0].copy(data=pint.Quantity(x.values[0], "degC"))}
    )
    stream = Stream(window=30, freq="1D")
    later = ds.isel(time=slice(100, None)).transpose().chunk(time=50)[["a", "b"]]
    parts = (
        stream.update(ds.isel(time=slice(100))),
        stream.update(later.assign_coords(time=later.time.astype("M8[s]"))),
    )
    result, expected = xr.concat(parts, "time"), ds.hurst.local(window=30, side="past")
    assert result.b_H.dtype == np.float32
    assert_same(result[["b_H", "a_H"]].rename(b_H="b", a_H="a"), expected, 1e-7)


def test_memory_is_bounded_by_the_window():
    stream, sizes = Stream(window=50, freq=1), set()
    for i in range(5):
        stream.update(walk(1000, i, 2, time=1100 * i + np.arange(1000)))
        sizes.add(stream.state().nbytes)
    assert len(sizes) == 1
    assert sizes.pop() < 2 * 60 * 9


BAD = {
    "replayed": lambda x: x[:, :100],
    "overlapping": lambda x: x[:, 99:],
    "backwards": lambda x: x[:, :99:-1],
    "repeated stamp": lambda x: x[:, [100, 100]],
    "other series": lambda x: x[:, 100:].assign_coords(series=["c", "d"]),
    "a new series in a replay": lambda x: x.assign_coords(series=["a", "c"]),
    "another dimension": lambda x: x[:, 100:].rename(series="station"),
    "unlabelled series": lambda x: x[:, 100:].drop_vars("series"),
    "another name": lambda x: x[:, 100:].rename("other"),
    "another site": lambda x: x[:, 100:].assign_coords(site="south"),
    "another unit": lambda x: x[:, 100:] * pint.Quantity(1, "m"),
    "no stamps": lambda x: x[:, 100:].drop_vars("time"),
    "other stamps": lambda x: x[:, 100:].assign_coords(time=np.arange(140) + 1e30),
    "text": lambda x: x[:, 100:].astype(str),
    "an array": lambda x: x.values,
}


@pytest.mark.parametrize("bad", BAD.values(), ids=BAD)
def test_a_refused_block_leaves_the_state_as_it_was(bad):
    x = walk(series=2, time=pd.date_range("2020", periods=240)).rename("level")
    x = x.assign_coords(series=["a", "b"], site="north")
    stream = Stream(window=30, freq="1D")
    stream.update(x[:, :100])
    before = stream.state()
    with pytest.raises((ValueError, TypeError), match=r"block|stamp|real numbers"):
        stream.update(bad(x))
    xr.testing.assert_identical(stream.state(), before)
    np.testing.assert_allclose(
        stream.update(x[:, 100:]).H, x.hurst.local(window=30, side="past")[:, 100:]
    )


def test_the_stream_does_not_share_memory_with_blocks_or_states():
    x, stream = walk(), Stream(window=30)
    block = x[:100].copy()
    stream.update(block)
    block[:] = 0
    stream.state().history[:] = 0
    np.testing.assert_allclose(
        stream.update(x[100:]).H, x.hurst.local(window=30, side="past")[100:]
    )


@pytest.mark.parametrize("cut", [0, 2, 101])
@pytest.mark.parametrize("engine", ["netcdf4", "scipy", "zarr"])
def test_a_saved_state_resumes_exactly(engine, cut, tmp_path):
    x = walk(series=2, time=pd.date_range("2020", periods=241, tz="Asia/Tokyo").delete(100))
    x[0, 95] = np.nan
    stream, path = Stream(window=40, freq="1D", method="multiscale"), tmp_path / "state"
    stream.update(x[:, :cut])
    if engine == "zarr":
        stream.state().to_zarr(path, consolidated=False)
    else:
        stream.state().to_netcdf(path, engine=engine)
    with xr.open_dataset(
        path, engine=engine, **({"consolidated": False} if engine == "zarr" else {})
    ) as saved:
        resumed = Stream.from_state(saved)
    xr.testing.assert_identical(resumed.update(x[:, cut:]), stream.update(x[:, cut:]))


def released_data():
    """The series of the stored state, by a formula that no library's random numbers can change."""
    i = np.arange(300)
    values = (i**2 * np.array([[7919], [104729]]) % 1009 - 504.0).cumsum(axis=1)
    values[0, 190] = np.nan
    time = pd.date_range("2020", periods=301).delete(197)
    return xr.DataArray(values, {"site": ["a", "b"], "time": time}, name="level")


def test_a_version_1_state_still_opens():
    x, stored = (
        released_data(),
        xr.load_dataset(Path(__file__).parents[1] / "promises" / "data" / "stream_state_v1.nc"),
    )
    assert stored.format_version == 1
    expected = Stream(window=50, freq="1D", segment=16).update(x).isel(time=slice(200, None))
    assert_same(Stream.from_state(stored).update(x[:, 200:]), expected)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda s: s.assign_attrs(format_version=4), "newer.*upgrade"),
        (lambda s: s.drop_attrs(), "not a stream's state"),
        (lambda s: s.drop_vars("carry"), "damaged"),
        (lambda s: s.isel(sample=slice(1, None)), "damaged"),
        (lambda s: s.astype(np.float32), "damaged"),
        (lambda s: s.assign_attrs(header=s.header.replace("30", "31")), "damaged"),
        (lambda s: s.assign_attrs(header=3), "damaged"),
    ],
)
def test_a_damaged_or_newer_state_is_refused(damage, message):
    stream = Stream(window=30)
    stream.update(walk())
    with pytest.raises(ValueError, match=message):
        Stream.from_state(damage(stream.state()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "30D"}, "freq must state"),
        ({"window": "30D", "freq": 1}, "freq must state"),
        ({"window": 30, "freq": "often"}, "freq="),
        ({"window": 30, "freq": 0}, "positive"),
        ({"window": 30, "gaps": "raise"}, "needs freq"),
        ({"window": 30, "method": "block"}, "'multiscale'"),
        ({"window": 30, "freq": "1D"}, "must be a number"),
    ],
)
def test_bad_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Stream(**options).update(walk(time=np.arange(240)))


def test_the_first_block_is_checked_for_its_kind():
    with pytest.warns(HurstWarning, match='kind="noise"'):
        Stream(window=30).update(walk(2000, kind="noise"))
