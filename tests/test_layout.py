"""The architecture, and the names that are promised to users."""

import ast
import inspect
from pathlib import Path

import pytest

import xhurst

PACKAGE = Path(xhurst.__file__).parent
# A module imports only from its own part or from a lower layer.
LAYERS = [
    {"__init__"},
    {"accessor"},
    {"plot", "stream", "nulls", "simulate"},
    {"analysis"},
    {"labels", "chunks", "inference"},
    {"estimators"},
    {"engine"},
    {"_version", "_warnings"},
]
CONTAINERS = {"xarray", "dask", "pandas", "pint"}
FOREIGN = {
    "analysis": {"numba", "dask"},
    "labels": {"dask", "numba", "xhurst.estimators"},
    "chunks": {"xarray", "numba", "pandas", "pint", "xhurst.estimators", "xhurst.engine"},
    "inference": CONTAINERS | {"numba"},
    "estimators": CONTAINERS | {"numba"},
    "engine": CONTAINERS,
}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: str(p.relative_to(PACKAGE))
)
def test_imports_point_down(path):
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        assert not {top, ".".join([top, *rest[:1]])} & FOREIGN.get(own, set())
        assert top != "xhurst" or rest[0] == own or depth[rest[0]] > depth[own]


def test_the_public_names():
    analyses = {"local", "overall", "integrated", "constancy_test", "goodness_of_fit", "scaling"}
    analyses |= {"select_window", "anomalies", "despike", "changes"}
    analyses |= {"dfa", "rescaled_range"}
    others = {
        "adjust_pvalues",
        "nulls",
        "plot",
        "simulate",
        "Stream",
        "HurstWarning",
        "__version__",
    }
    assert set(xhurst.__all__) == analyses | others
    assert xhurst.nulls.__all__ == ["Between", "Parametric", "Polynomial"]
    assert xhurst.plot.__all__ == [
        "changes",
        "constancy",
        "fluctuation",
        "integrated",
        "local",
        "overview",
        "scaling",
    ]
    assert set(xhurst.simulate.__all__) == {"fbm", "fgn", "ito_mbm", "mbm"}

    def public(thing):
        return {name for name in dir(thing) if not name.startswith("_")}

    assert public(xhurst.simulate.fbm(9, 0.5).hurst) == analyses | {"plot"}
    assert public(xhurst.Stream(window=9)) == {"update", "state", "from_state"}


@pytest.mark.parametrize(
    "name",
    [
        "local",
        "overall",
        "integrated",
        "constancy_test",
        "goodness_of_fit",
        "select_window",
        "changes",
    ],
)
def test_every_analysis_has_the_common_options_as_keywords(name):
    parameters = inspect.signature(getattr(xhurst, name)).parameters
    assert [parameters[key].default for key in ("dim", "kind", "scale", "gaps")] == [
        None,
        "path",
        1,
        "auto",
    ]
    after = list(parameters.values())[list(parameters).index("dim") + 1 :]
    assert all(parameter.kind is parameter.KEYWORD_ONLY for parameter in after)
