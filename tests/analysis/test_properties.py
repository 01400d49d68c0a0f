"""What must hold for any data, options and chunks."""

import gc
import weakref

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import xhurst
from tests.support import (
    ANALYSES,
    KERNELS,
    KINDS,
    SIDES,
    assert_same,
    chunkings,
    damaged,
    flagged,
    no_compute,
    quiet,
    walk,
)
from xhurst.estimators.registry import serving

CALLS = ["local", "overall", "scaling", "integrated", "constancy_test", "goodness_of_fit"]
every_call = pytest.mark.parametrize("call", CALLS)
some = settings(max_examples=40)


@st.composite
def options(draw, call):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    chosen = {"kind": pick(*KINDS), "gaps": pick("auto", "auto", "ignore", "bridge")}
    chosen |= {"scales": pick(None, [3, 1])} if call == "scaling" else {"scale": pick(1, 1, 2, 3)}
    if call == "local":
        chosen |= {"method": pick("ratio", "log", "multiscale", "nugget"), "side": pick(*SIDES)}
        chosen |= {"window": draw(st.integers(12, 150)), "step": pick(1, 1, 3)}
        chosen["window"] += 64 * chosen["scale"] * (chosen["method"] == "nugget")
        chosen |= {
            "degree": pick(0, 0, 1, 2, 3),
            "kernel": pick(*KERNELS),
            "clip": pick(True, False),
        }
    elif call == "overall":
        chosen |= {"method": pick("ratio", "log", "block", "multiscale", "nugget", "auto")}
    elif call != "scaling":
        chosen |= {
            "method": pick("block", "multiscale", "linearized", "log"),
            "segment": pick(None, 5, 16),
        }
        chosen |= {"degree": pick(0, 1)} if chosen["method"] == "linearized" else {}
    if call not in ("local", "scaling"):
        chosen |= {"variance": pick("robust", "gaussian")}
    if call == "goodness_of_fit":
        chosen |= {
            "null": pick(0.5, "linear", "increasing", "unimodal", xhurst.nulls.Between(0.4, 0.5))
        }
    return chosen | ({"full": pick(True, True, False)} if call in CALLS[:4] else {})


def run(call, x, chosen):
    with quiet():
        result = getattr(xhurst, call)(x, **chosen)
    return result if isinstance(result, xr.Dataset) else result.to_dataset()


def case(data, call, **fixed):
    chosen = data.draw(options(call)) | fixed
    return data.draw(damaged(chosen["kind"], series=data.draw(st.sampled_from([2, 9]))))[0], chosen


def tolerance(chosen):
    """Iterated fits amplify rounding, and bridging subtracts sums of squares."""
    iterated = {"multiscale": 1e-9, "nugget": 1e-7, "auto": 1e-7}
    return iterated.get(chosen.get("method"), 1e-9 if chosen["gaps"] == "bridge" else 1e-12)


@pytest.mark.slow
@every_call
@given(st.data())
def test_chunks_change_nothing_and_nothing_is_computed_early(call, data):
    x, chosen = case(data, call)
    x = x.T.copy() if data.draw(st.booleans()) else x
    chunked = x.chunk(time=data.draw(chunkings(x.sizes["time"])))
    # Many chunks along both dimensions at once would only repeat the same tasks.
    most = 3 if len(chunked.chunksizes["time"]) > 9 else 9
    chunked = chunked.chunk(series=data.draw(chunkings(x.sizes["series"], most)))
    with no_compute():
        lazy = run(call, chunked, chosen)
    assert all(variable.chunks is not None for variable in lazy.values())
    with quiet():
        result = lazy.compute(scheduler="synchronous")
    assert result.dtypes == lazy.dtypes
    assert_same(result, run(call, x, chosen), tolerance(chosen))


@pytest.mark.slow
@every_call
@some
@given(st.data())
def test_input_is_untouched_and_every_nan_has_a_flag(call, data):
    x, chosen = case(data, call, **({"full": True} if call in CALLS[:4] else {}))
    before = x.copy(deep=True)
    result = run(call, x, chosen)
    xr.testing.assert_identical(x, before)
    for variable in result.values():
        assert not (variable.isnull() & (result.flag == 0)).any()


@pytest.mark.slow
@every_call
@some
@given(st.data(), st.sampled_from([2.0**-300, 2.0**7, 2.0**300]))
def test_units_and_the_order_of_dimensions_change_nothing(call, data, factor):
    # Powers of two, which change no digit of the input; a price's logarithm still rounds anew.
    x, chosen = case(data, call, kind=data.draw(st.sampled_from(["path", "noise"])))
    expected = run(call, x, chosen)
    other = run(
        call, xr.DataArray(np.ascontiguousarray(x.T) * factor, x.coords, x.dims[::-1]), chosen
    )
    if "sigma" in other:
        other["sigma"] = other.sigma / factor
    assert_same(other, expected, tolerance(chosen))


@pytest.mark.slow
@every_call
@some
@given(st.data())
def test_one_series_never_affects_another(call, data):
    x, chosen = case(data, call)
    assert_same(run(call, x[1], chosen), run(call, x, chosen).isel(series=1), tolerance(chosen))


@pytest.mark.slow
@given(st.data())
def test_the_past_never_depends_on_later_samples(data):
    x, chosen = case(data, "local", side="past", step=1)
    cut = data.draw(st.integers(20, x.sizes["time"] - 1))
    expected = run("local", x, chosen).isel(time=slice(cut))
    changed = x.where(np.arange(x.sizes["time"]) < cut, data.draw(st.sampled_from([np.nan, 1e9])))
    assert_same(run("local", changed, chosen).isel(time=slice(cut)), expected, 0)
    if cut >= chosen["window"]:
        assert_same(run("local", x[:, :cut], chosen), expected, tolerance(chosen))


@pytest.mark.slow
@pytest.mark.parametrize("call", [*CALLS, "select_window"])
@given(st.data(), arrays(float, st.tuples(st.integers(0, 2), st.integers(0, 150))))
def test_any_numbers_give_a_result_or_a_reason(call, data, values):
    chosen = (
        data.draw(options(call))
        if call in CALLS
        else {"method": data.draw(st.sampled_from(["ratio", "multiscale"]))}
    )
    if data.draw(st.booleans()):
        junk = st.sampled_from([None, -1, 0, 1, 2.5, np.nan, "", "2D", True, [], 10**30])
        chosen[data.draw(st.sampled_from(sorted(chosen)))] = data.draw(junk)
    message = None
    try:
        with quiet():
            result = getattr(xhurst, call)(xr.DataArray(values, dims=["series", "time"]), **chosen)
    except (ValueError, TypeError) as error:
        message = str(error)
    if message is not None:
        assert any(key in message for key in [*chosen, "samples"]), message
    elif isinstance(result, xr.Dataset):
        assert not any((v.isnull() & (result.flag == 0)).any() for v in result.values())


@pytest.mark.parametrize("method", serving("local"))
@pytest.mark.parametrize("degree", [0, 1])
def test_error_bars_do_not_change_h_on_bridged_noise(method, degree):
    x = xhurst.simulate.fgn(6000, 0.2, seed=1).where(np.random.default_rng(1).random(6000) > 0.2)
    options = {"method": method, "degree": degree, "kind": "noise", "scale": 8, "window": 601}
    with quiet():
        plain, full = (x.hurst.local(full=f, gaps="bridge", **options) for f in (False, True))
    np.testing.assert_allclose(plain, full.H, atol=1e-9)
    assert not flagged(full, "flat").any()


@pytest.mark.parametrize("name", ANALYSES)
def test_data_and_results_are_freed_without_the_garbage_collector(name):
    x = walk(600, series=2)
    gc.disable()
    try:
        with quiet():
            result = ANALYSES[name](x)
        arrays = [y.values for y in (x, *result.values())]
        held = [weakref.ref(y if y.base is None else y.base) for y in arrays]
        del x, result, arrays
        assert all(reference() is None for reference in held)
    finally:
        gc.enable()
