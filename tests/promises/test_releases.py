"""Programs written against each release, and the states that they saved, keep working."""

import json

import numpy as np
import pytest
import xarray as xr

import xhurst
from tests.promises import first_release, second_release
from tests.support import quiet

PROGRAMS = {"first": first_release, "second": second_release}
RELEASED_FLAGS = {"first": 511, "second": 8191}


def saved(release, what):
    return json.loads((first_release.FOLDER / f"{release}_{what}.json").read_text())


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
        elif release == "first" and _is_local_multiscale(old):
            _assert_within_a_tenth(name, values, released)
        elif name in ("stderr", "lower", "upper") and _method(old, released) == "auto":
            _assert_no_wider(name, values, released)
        else:
            tolerance = _tolerance(old, released)
            np.testing.assert_allclose(values, old["values"], tolerance, tolerance, err_msg=name)


def _method(variable, released):
    # A table has no attributes, and the only one with a test of fit is from "auto".
    return variable["attrs"].get("method", "auto" if "fit_pvalue" in released else None)


def _assert_no_wider(name, values, released):
    """The released intervals were too wide where a long series shows no distortion."""
    old, H = (np.array(released[key]["values"]) for key in (name, "H"))
    centre = 0 if name == "stderr" else H
    shares = (values - centre) / (old - centre)
    np.testing.assert_array_equal(np.isnan(values), np.isnan(old))
    assert not ((shares < 0.5) | (shares > 1.01)).any(), name


def _tolerance(variable, released):
    if variable["type"] != "float64":
        return 1e-6
    method = _method(variable, released)
    # The releases' own τ² for logarithms differs by 1e-8 between processors, through an arcsine
    # near 1. The posterior of "auto" interpolates its tables.
    return {"log": 1e-7, "linearized": 1e-7, "auto": 1e-6}.get(method, 1e-9)


def _is_local_multiscale(variable):
    attrs = variable["attrs"]
    return attrs.get("method") == "multiscale" and attrs.get("degree") == 0


def _assert_within_a_tenth(name, values, released):
    """Its short estimates are made in cells, which may move H by a tenth of its standard error."""
    old, stderr = (np.array(released[key]["values"]) for key in (name, "stderr"))
    np.testing.assert_array_equal(np.isnan(values), np.isnan(old))
    limit = {"H_mean": 1e-9, "sigma": 0.1 * stderr * old * 2}.get(name, 0.1 * stderr)
    assert not (abs(values - old) > limit).any(), name


@pytest.mark.parametrize("release", PROGRAMS)
def test_the_program_gives_what_it_gave(release):
    with quiet():
        today, results = PROGRAMS[release].run(), saved(release, "results")
    assert today.keys() == results.keys()
    for name, released in results.items():
        if name == "overview":  # it counts the axes, and more may follow the released ones
            assert today[name][""]["values"] >= released[""]["values"]
            continue
        try:
            assert_kept(today[name], released, release)
        except AssertionError as error:
            error.add_note(f"in {name!r}")
            raise


@pytest.mark.parametrize("name", first_release.STREAMS)
def test_a_stream_of_format_1_goes_on_as_it_would_have(name):
    state = xr.load_dataset(first_release.FOLDER / f"stream_v1_{name}.nc")
    assert state.format_version == 1
    update = xhurst.Stream.from_state(state).update(first_release.feed(name)[1])
    result = first_release.plain(first_release.thinned(update))
    assert_kept(result, saved("first", "results")[f"stream {name}"], "first")


@pytest.mark.parametrize("name", second_release.STREAMS)
def test_a_stream_of_format_2_goes_on_as_it_would_have(name):
    state = xr.load_dataset(first_release.FOLDER / f"stream_v2_{name}.nc")
    assert state.format_version == 2
    with quiet():
        result = first_release.plain(second_release.resumed(state, second_release.feed(name)[1]))
    assert_kept(result, saved("second", "results")[f"stream {name}"], "second")


@pytest.mark.parametrize("release", PROGRAMS)
def test_arguments_keep_their_places_and_defaults(release):
    today = first_release.signatures()
    for name, old in saved(release, "signatures").items():
        assert [parameter for parameter in today[name] if parameter in old] == old, name
        for parameter, kind, default in (p for p in today[name] if p not in old):
            assert kind == "KEYWORD_ONLY", (name, parameter)
            assert "_empty" not in default, (name, parameter)
