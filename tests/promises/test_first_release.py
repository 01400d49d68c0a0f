"""Programs written against the first release, and the states that they saved, keep working."""

import json

import numpy as np
import pytest
import xarray as xr

import xhurst
from tests.promises import first_release
from tests.support import quiet

RESULTS, SIGNATURES = (
    json.loads((first_release.FOLDER / f"first_{name}.json").read_text())
    for name in ("results", "signatures")
)
RELEASED_FLAGS = 511


@pytest.fixture(scope="module")
def today():
    with quiet():
        return first_release.run()


def assert_kept(result, saved):
    """All that was there is there still. Variables, attributes and flags may have been added."""
    for name, old in saved.items():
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
        if old["type"].startswith("float") and _is_local_multiscale(old):
            _assert_within_a_tenth(name, values, saved)
        elif old["type"].startswith("float"):
            tolerance = 1e-9 if old["type"] == "float64" else 1e-6
            np.testing.assert_allclose(values, old["values"], tolerance, tolerance, err_msg=name)
        else:
            values = values & RELEASED_FLAGS if name.endswith("flag") else values
            np.testing.assert_array_equal(values, old["values"], err_msg=name)


def _is_local_multiscale(variable):
    attrs = variable["attrs"]
    return attrs.get("method") == "multiscale" and attrs.get("degree") == 0


def _assert_within_a_tenth(name, values, saved):
    """Its short estimates are made in cells, which may move H by a tenth of its standard error."""
    old, stderr = (np.array(saved[key]["values"]) for key in (name, "stderr"))
    np.testing.assert_array_equal(np.isnan(values), np.isnan(old))
    limit = {"H_mean": 1e-9, "sigma": 0.1 * stderr * old * 2}.get(name, 0.1 * stderr)
    assert not (abs(values - old) > limit).any(), name


def test_the_program_gives_what_it_gave(today):
    assert today.keys() == RESULTS.keys()
    for name, saved in RESULTS.items():
        try:
            assert_kept(today[name], saved)
        except AssertionError as error:
            error.add_note(f"in {name!r}")
            raise


@pytest.mark.parametrize("name", first_release.STREAMS)
def test_a_saved_stream_goes_on_as_it_would_have(name):
    state = xr.load_dataset(first_release.FOLDER / f"stream_v1_{name}.nc")
    assert state.format_version == 1
    update = xhurst.Stream.from_state(state).update(first_release.feed(name)[1])
    assert_kept(first_release.plain(first_release.thinned(update)), RESULTS[f"stream {name}"])


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_places_and_defaults(name):
    old, new = SIGNATURES[name], first_release.signatures()[name]
    assert [parameter for parameter in new if parameter in old] == old
    added = [parameter for parameter in new if parameter not in old]
    assert all(kind == "KEYWORD_ONLY" and "_empty" not in default for _, kind, default in added)
