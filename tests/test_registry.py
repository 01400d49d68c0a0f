"""The registry is true, and the errors, docstrings and manual follow it."""

import ast
import re

import numpy as np
import pytest

import xhurst
from tests.manual import ROOT
from tests.support import quiet, walk
from xhurst.estimators.auto import tuning
from xhurst.estimators.registry import CALLS, METHODS, serving, why_not

TIMES = np.random.default_rng(0).uniform(0.5, 1.5, 300).cumsum()


def call(name, method, uneven):
    x = walk(300, time=TIMES if uneven else np.arange(300))
    options = {"method": method, "gaps": "uneven" if uneven else "auto"}
    if name == "Stream":
        return xhurst.Stream(window=100, **options).update(x).H
    more = {"goodness_of_fit": [0.5], "compare": [x[::-1].assign_coords(time=x.time)]}
    result = getattr(xhurst, name)(x, *more.get(name, []), **options)
    return getattr(result, "pvalue", result)


@pytest.mark.slow
@pytest.mark.parametrize("uneven", [False, True])
@pytest.mark.parametrize("name", CALLS)
def test_a_method_serves_a_call_or_the_error_says_why_not(name, uneven):
    for method in METHODS:
        if method in serving(name, uneven):
            with quiet():
                assert np.isfinite(call(name, method, uneven)).any(), method
        else:
            with pytest.raises(ValueError, match=f"{name} does not take .*because .*pass"):
                call(name, method, uneven)


@pytest.mark.parametrize("method", METHODS)
def test_a_weighting_has_an_estimator_or_a_reason(method):
    for weighting in set(CALLS.values()):
        assert (getattr(METHODS[method], weighting) is None) == (weighting in METHODS[method].holes)


@pytest.mark.parametrize("name", CALLS)
def test_a_docstring_lists_the_methods_that_serve(name):
    text = getattr(xhurst, name).__doc__
    if listed := re.search(r"method : (\{.*\})", text):
        assert ast.literal_eval(listed[1]) == set(serving(name))
    else:
        source = re.search(r"method.*\n\s+As in (?:the call of )?`(\w+)`", text)[1]
        assert set(serving(name)) <= set(serving(source))


def table_of_methods():
    def cell(name, method):
        return "" if why_not(name, method) else "even" if why_not(name, method, True) else "both"

    rows = [["call", *(f'`"{method}"`' for method in METHODS)], ["---"] * (1 + len(METHODS))]
    rows += [[f"`{name}`", *(cell(name, method) for method in METHODS)] for name in CALLS]
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def test_the_manual_has_the_table():
    table = table_of_methods()
    assert table in (ROOT / "docs/reference/interface.md").read_text("utf-8"), f"paste:\n{table}"


def test_each_number_of_the_tuning_is_marked_and_its_study_exists():
    source = (ROOT / tuning.__file__).read_text("utf-8")
    lines, marked = source.split("\n"), False
    for node in ast.parse(source).body:
        above = lines[node.lineno - 2]
        if isinstance(node, ast.Assign) and (above.startswith("#") or not above):
            comment = re.search(r"(^#.*\n)*\Z", "\n".join(lines[: node.lineno - 1]) + "\n", re.M)[0]
            marked = re.match(r"# (Derived:|Tuned, by \w+\.py)", comment)
        assert marked or not isinstance(node, ast.Assign), lines[node.lineno - 1]
    for study in set(re.findall(r"(?:by|and) (\w+\.py)", source)):
        assert (ROOT / "tests/studies" / study).exists()


def test_the_example_of_a_new_method_gives_the_ratio_estimate(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    (code,) = re.findall(r"```py\n(.*?)```", page, re.S)
    monkeypatch.setitem(METHODS, "example", None)  # so that the entry is taken out again
    exec(code, {})
    x = walk(400, series=2).where(lambda x: abs(x - 3) > 0.1)
    for data in x, x.chunk(time=150):
        found, expected = (data.hurst.local(method=m, full=True) for m in ("example", "ratio"))
        np.testing.assert_allclose(found.to_array(), expected.to_array(), rtol=1e-9)
    with pytest.raises(ValueError, match="because it is only an example"):
        x.hurst.overall(method="example")
