"""Programs written against each release, and the states that they saved, keep working."""

import numpy as np
import pytest
import scipy
import xarray as xr

import xhurst
from tests.promises import first_release, second_release, third_release
from tests.promises.records import FOLDER, plain, saved, signatures, thinned
from tests.support import quiet

PROGRAMS = {"first": first_release, "second": second_release, "third": third_release}
RELEASED_FLAGS = {"first": 511, "second": 8191, "third": 8191}


def promised(release):
    """Return what a release's program gave, with the corrections of later releases."""
    results = saved(release, "results")
    if release == "second":
        for name, error_bars in saved("third", "corrections").items():
            results[name] |= error_bars
    if release == "third":
        results |= saved("fourth", "corrections")
    return results


def assert_kept(result, released, release):
    """All that was there is there still. Variables, attributes and flags may have been added."""
    for name, old in released.items():
        new = result[name]
        assert [new[key] for key in ("dims", "coords", "type")] == [
            old[key] for key in ("dims", "coords", "type")
        ]
        for key, value in old["attrs"].items():
            if key in ("flag_masks", "flag_meanings"):
                assert new["attrs"][key][: len(value)] == value
            elif key != "xhurst_version":
                assert new["attrs"][key] == value, key
        values = np.array(new["values"])
        if not old["type"].startswith("float"):
            values = values & RELEASED_FLAGS[release] if name.endswith("flag") else values
            np.testing.assert_array_equal(values, old["values"], err_msg=name)
        elif _may_move(old, release):
            _assert_within_a_tenth(name, values, released)
        else:
            tolerance = _rounding(old, released)
            np.testing.assert_allclose(values, old["values"], tolerance, tolerance, err_msg=name)


def _rounding(variable, released):
    if variable["type"] != "float64":
        return 1e-6
    # A table has no attributes, and the only one with a test of fit is from "auto".
    method = variable["attrs"].get("method", "auto" if "fit_pvalue" in released else None)
    # The releases' own τ² for logarithms differs by 1e-8 between processors, through an arcsine
    # near 1. The posterior of "auto" interpolates its tables.
    return {"log": 1e-7, "linearized": 1e-7, "auto": 1e-6}.get(method, 1e-9)


def _may_move(variable, release):
    """Say whether a result may move by a tenth of its standard error."""
    attrs = variable["attrs"]
    if release == "first":  # its local multiscale estimates are now made in cells
        return attrs.get("method") == "multiscale" and attrs.get("degree") == 0
    return release == "third" and attrs.get("method") == "auto"


def _assert_within_a_tenth(name, values, released):
    old = {key: np.array(variable["values"]) for key, variable in released.items()}
    expected = old[name]
    np.testing.assert_array_equal(np.isnan(values), np.isnan(expected), err_msg=name)
    if name.endswith("pvalue"):  # as normal scores, whose standard error is 1
        values, expected = (scipy.special.ndtri(p / 2) for p in (values, expected))
    moved = abs(values - expected) - 0.1 * _standard_error(name, old)
    assert not (moved > 1e-9).any(), f"{name} moved {np.nanmax(moved):.2g} too far"


def _standard_error(name, old):
    """Return a variable's standard error, roughly. Counts, lags and times have none."""
    if name in ("H", "stderr", "lower", "upper"):
        return old["stderr"]
    if name == "sigma":
        return 2 * old["stderr"] * old["sigma"]
    if name in ("H_before", "H_after", "nugget"):
        return 0.05
    # The statistic of the test has a spread of 0.26 under the null, and that of `at` one of 1.
    return {"statistic": 0.3, "pvalue": 1, "fit_pvalue": 1}.get(name, 0)


@pytest.mark.slow
@pytest.mark.parametrize("release", PROGRAMS)
def test_the_program_gives_what_it_gave(release):
    with quiet():
        today, results = PROGRAMS[release].run(), promised(release)
    assert today.keys() == results.keys()
    faults = []
    for name, released in results.items():
        if name == "overview":  # it counts the axes, and more may follow the released ones
            assert today[name][""]["values"] >= released[""]["values"]
            continue
        try:
            assert_kept(today[name], released, release)
        except AssertionError as error:
            faults.append(f"in {name!r}: {error}")
    assert not faults, "\n".join(faults)


@pytest.mark.parametrize("name", first_release.STREAMS)
def test_a_stream_of_format_1_goes_on_as_it_would_have(name):
    state = xr.load_dataset(FOLDER / f"stream_v1_{name}.nc")
    assert state.format_version == 1
    update = xhurst.Stream.from_state(state).update(first_release.feed(name)[1])
    result = plain(thinned(update))
    assert_kept(result, promised("first")[f"stream {name}"], "first")


@pytest.mark.parametrize("name", second_release.STREAMS)
def test_a_stream_of_format_2_goes_on_as_it_would_have(name):
    state = xr.load_dataset(FOLDER / f"stream_v2_{name}.nc")
    assert state.format_version == 2
    with quiet():
        result = plain(second_release.resumed(state, second_release.feed(name)[1]))
    assert_kept(result, promised("second")[f"stream {name}"], "second")


@pytest.mark.parametrize("release", PROGRAMS)
def test_arguments_keep_their_places_and_defaults(release):
    today = signatures()
    for name, old in saved(release, "signatures").items():
        assert [parameter for parameter in today[name] if parameter in old] == old, name
        for parameter, kind, default in (p for p in today[name] if p not in old):
            assert kind == "KEYWORD_ONLY", (name, parameter)
            assert "_empty" not in default, (name, parameter)
