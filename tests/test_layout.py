"""The architecture, and the names that are promised to users."""

import ast
import inspect
from collections import Counter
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
    {"diagnostics"},
    {"labels", "chunks"},
    {"inference"},
    {"cleaning"},
    {"estimators"},
    {"engine"},
    {"kernels"},
    {"_flags"},
    {"_types", "_version", "_warnings"},
]
CONTAINERS = {"xarray", "dask", "pandas", "pint"}
CORE = {"xhurst.estimators", "xhurst.engine", "xhurst.kernels"}
FOREIGN = {
    "analysis": {"dask"},
    "diagnostics": CONTAINERS,
    "labels": {"dask"} | CORE,
    "chunks": {"xarray", "pandas", "pint"} | CORE,
} | dict.fromkeys(["inference", "cleaning", "estimators", "engine", "kernels"], CONTAINERS)
SOURCES = sorted(PACKAGE.rglob("*.py"))


def imports(path):
    """Yield the parts of each name that is imported, unless only for a type annotation."""
    tree = ast.parse(path.read_text("utf-8"))
    tree.body = [n for n in tree.body if not ast.unparse(n).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ([*node.module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("path", SOURCES, ids=lambda p: str(p.relative_to(PACKAGE)))
def test_imports_point_down(path):
    depth = {part: i for i, layer in enumerate(LAYERS) for part in layer}
    own = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
    for top, *rest in imports(path):
        assert not {top, ".".join([top, *rest[:1]])} & FOREIGN.get(own, set())
        assert top not in ("numba", "llvmlite") or own == "kernels"
        assert top != "xhurst" or rest[0] == own or depth[rest[0]] > depth[own]


@pytest.mark.slow
def test_no_two_classes_share_a_name():
    names = Counter(
        node.name
        for path in SOURCES
        for node in ast.parse(path.read_text("utf-8")).body
        if isinstance(node, ast.ClassDef)
    )
    assert [name for name, count in names.items() if count > 1] == []


def test_the_public_names():
    analyses = {"local", "overall", "integrated", "constancy_test", "goodness_of_fit", "scaling"}
    analyses |= {"select_window", "anomalies", "despike", "changes"}
    analyses |= {"dfa", "rescaled_range", "compare", "trend"}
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
        "trend",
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
