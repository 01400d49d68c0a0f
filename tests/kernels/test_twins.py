"""Every kernel gives what its NumPy twin gives, on drawn data, options and chunks."""

import ast
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xhurst
from tests.support import (
    KERNELS,
    KINDS,
    SIDES,
    assert_same,
    chunkings,
    damaged,
    quiet,
    walk,
    with_kernels,
)
from xhurst import kernels

FULL = {"full": st.booleans()}
SCALE = {"scale": st.sampled_from([1, 1, 2, 5])}
SMOOTHING = {
    "degree": st.sampled_from([0, 0, 0, 1, 1, 2]),
    "kernel": st.sampled_from(KERNELS),
    "side": st.sampled_from(SIDES),
}
LOCAL = SMOOTHING | FULL | {"clip": st.booleans(), "step": st.sampled_from([1, 1, 7])}
ANY_WINDOW = LOCAL | SCALE | {"window": st.integers(30, 400)}


def methods(*names):
    return {"method": st.sampled_from(names)}


CASES = {
    "local ratio": ("local", ANY_WINDOW),
    "local log": ("local", ANY_WINDOW | methods("log")),
    "local multiscale": ("local", ANY_WINDOW | methods("multiscale")),
    "local nugget": ("local", LOCAL | methods("nugget") | {"window": st.integers(150, 400)}),
    "local auto": ("local", LOCAL | methods("auto") | {"window": st.integers(150, 400)}),
    "change band": (
        "local",
        methods("auto")
        | {"window": st.integers(150, 400), "full": st.just(True), "band": st.just("change")},
    ),
    "overall": ("overall", FULL | SCALE | methods("ratio", "log", "block", "multiscale")),
    "overall fits": ("overall", FULL | SCALE | methods("nugget", "auto")),
    "borrowing": ("overall", FULL | methods("auto") | {"borrow": st.just(True)}),
    "scaling": ("scaling", FULL | {"scales": st.sampled_from([None, [3, 1, 12]])}),
    "integrated": (
        "integrated",
        FULL | SCALE | methods("block", "multiscale", "log", "linearized"),
    ),
    "constancy_test": ("constancy_test", SCALE | methods("block", "multiscale")),
    "changes": ("changes", methods("multiscale", "auto") | {"alpha": st.just(0.9)}),
    "dfa": ("dfa", {"order": st.integers(1, 3), "q": st.sampled_from([2, [-1, 0, 3]])}),
    "rescaled_range": ("rescaled_range", {}),
}


# The kernels that each test is about. It fails unless they ran.
MEANT = {
    "local ratio": {"fields", "direct_fit", "gather", "scatter", "logarithm"},
    "local log": {"log_terms", "moving_sum", "local_report", "look_up"},
    "local multiscale": {"mean_slope", "slope_variance", "interpolate"},
    "local nugget": {"gauss_newton"},
    "local auto": {"lag_sums", "stretches_of_design"},
    "change band": {"stretches_of_design", "local_report"},
    "overall": {"sum", "pair_sums"},
    "overall fits": {"series_by_series", "bridged_squares", "unbridged_squares"},
    "borrowing": {"series_by_series"},
    "scaling": {"pair_sums"},
    "integrated": {"running_sum"},
    "constancy_test": {"pair_sums"},
    "changes": {"compiled"},
    "dfa": {"residual_variances"},
    "rescaled_range": {"rescaled_ranges"},
    "robust": {"pair_fields", "ratio_estimate"},
    "despike": {"compiled"},
    "alarms": {"compiled"},
    "simulation": {"advance"},
    "uneven": {"sums_at_lag"},
}


@contextmanager
def running(case):
    """Check that each kernel of a case gives a result. A kernel may decline some arguments."""
    find, ran = kernels._find, set()

    def watched(module, name):
        def twin(*args, **kwargs):
            result = find(module, name)(*args, **kwargs)
            if result is not NotImplemented:
                ran.add(name)
            return result

        return twin

    with mock.patch.object(kernels, "_find", watched):
        yield
    assert not MEANT[case] - ran, "these kernels never ran"


def assert_twins(call, tolerance=1e-8):
    def run():
        result = call()
        return (
            result.to_dataset(name="x") if isinstance(result, xr.DataArray) else result
        ).compute()

    with quiet():
        with mock.patch.object(kernels, "_find", side_effect=AssertionError("not plain NumPy")):
            plain = run()
        with with_kernels():
            assert_same(run(), plain, tolerance)


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_analyses_agree(case):
    name, options = CASES[case]

    @settings(max_examples=25)
    @given(
        st.data(),
        st.sampled_from(KINDS),
        st.sampled_from(["auto", "bridge"]),
        st.fixed_dictionaries(options),
    )
    def agree(data, kind, gaps, options):
        x, _ = data.draw(damaged(kind, data.draw(st.sampled_from([1, 3, 35])), lengths=(300, 700)))
        if data.draw(st.booleans()):
            x = x.T.copy(data=np.ascontiguousarray(x.T))
        if data.draw(st.booleans()):
            x = x.chunk(time=data.draw(chunkings(x.sizes["time"])))
        assert_twins(lambda: getattr(xhurst, name)(x, kind=kind, gaps=gaps, **options))

    with running(case):
        agree()


@pytest.mark.slow
def test_robust_intervals_agree():
    @settings(max_examples=6)
    @given(st.data(), st.fixed_dictionaries(ANY_WINDOW | methods("ratio", "multiscale")))
    def agree(data, options):
        x, _ = data.draw(damaged(series=3, lengths=(300, 700)))
        assert_twins(lambda: xhurst.local(x, **options | {"full": True, "variance": "robust"}))

    with running("robust"):
        agree()


@pytest.mark.slow
def test_despike_agrees():
    @settings(max_examples=25)
    @given(st.data(), st.sampled_from(KINDS), st.integers(0, 99))
    def agree(data, kind, seed):
        x, _ = data.draw(damaged(kind, series=2, lengths=(300, 900)))
        rng = np.random.default_rng(seed)
        x += 30 * (rng.random(x.shape) < 0.005) + 30 * (rng.random(x.shape) < 0.002).cumsum(axis=1)
        assert_twins(lambda: x.hurst.despike(kind=kind))

    with running("despike"):
        agree()


@pytest.mark.slow
def test_alarms_agree():
    x = xhurst.simulate.ito_mbm(6000, lambda u: 0.3 + 0.4 * (u > 0.5), size={"path": 3}, seed=0)
    assert xhurst.Stream(window=200, alarm=3000).update(x).alarm.any()
    with running("alarms"):
        assert_twins(lambda: xhurst.Stream(window=200, alarm=3000).update(x))


@pytest.mark.slow
@pytest.mark.parametrize("simulate", [xhurst.simulate.ito_mbm, xhurst.simulate.mbm])
def test_simulations_agree(simulate):
    options = {"H": lambda u: 0.1 + 0.8 * u, "size": {"path": 2}, "seed": 0}
    with running("simulation"):
        assert_twins(lambda: simulate(2500, **options), 1e-11)


@pytest.mark.slow
@pytest.mark.parametrize("analysis", [xhurst.local, xhurst.overall])
def test_uneven_samples_agree(analysis):
    time = np.random.default_rng(0).exponential(size=900).cumsum()
    x = walk(900, series=3, time=time).where(walk(900, 1, 3, "noise").values < 2)
    with running("uneven"):
        assert_twins(lambda: analysis(x, method="multiscale", gaps="uneven", full=True))


@pytest.mark.slow
@pytest.mark.parametrize("large", [False, True])
def test_bridged_noise_has_the_same_h_with_and_without_error_bars(large):
    x = xhurst.simulate.fgn(20_000, 0.2, seed=1).where(walk(20_000, kind="noise").values < 0.85)
    options = {"kind": "noise", "scale": 32, "window": 501, "gaps": "bridge"}
    with quiet(), with_kernels() if large else quiet():
        H, full = x.hurst.local(**options), x.hurst.local(full=True, **options)
    np.testing.assert_allclose(H, full.H, atol=1e-12)
    lost = x.notnull() & H.isnull() & (full.pairs >= H.min_periods)
    assert lost.any(), "no mean square is negative, so this case tries nothing"
    assert set(full.flag.values[lost]) == {1}


@pytest.mark.slow
def test_every_marked_function_has_its_twin_and_a_test():
    marked = [
        (decorator.args[0].value, node.name)
        for path in Path(xhurst.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        for decorator in getattr(node, "decorator_list", [])
        if ast.unparse(decorator).startswith("has_kernel")
    ]
    assert {name for _, name in marked} == set().union(*MEANT.values()) - {"compiled"}
    assert all(callable(kernels._find(*pair)) for pair in marked)
