"""The examples, and every block of Python in the manual, run as a user would run them."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def code(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("quickstart", "0.37 to 0.53\n  changes in H: 0"),
        ("zarr_cluster", "of 1,813 series"),
        ("live_stream", "Alarm on 2008-10"),
    ],
)
def test_script(script, expected, tmp_path):
    command = [sys.executable, ROOT / "examples" / f"{script}.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert expected in done.stdout
    assert (tmp_path / "quickstart.png").exists() == (script == "quickstart")


FINDINGS = {
    "climate": [
        r"a yearly cycle distorts H",
        r"degree 1: median H = 0\.9\d\n.*3: median H = 0\.7\d\n.*5: median H = 0\.6\d",
        r"p < 0.05: [1-8]\d\nafter adjustment: 0\n",
        r"inside: (9\d|100)% of cells, around 19[78]\d\noutside: [0-6]%",
    ],
    "markets": [
        r"H = 0\.4\d, 95 % interval 0\.[34]\d to 0\.5\d\nchanges in H: 0\n",
        r"block: p = 0\.[1-9].*\nmultiscale: p = 0\.[1-9].*\nlinearized: p = 0\.0[0-4]",
        r"block: rejects [3-7]%\nmultiscale: rejects [3-7]%\nlinearized: rejects [3-9]\d%",
        r"volatility: H = 0\.(09|1[0-2]) ",
        r"DFA of price: 0\.4\d\nDFA of volatility: 0\.(09|1[0-2])",
    ],
}


@pytest.mark.parametrize(("name", "warnings"), [("climate", 1), ("markets", 0)])
def test_notebook_finds_what_its_text_says(name, warnings, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "examples" / f"{name}.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.NotebookClient(notebook, timeout=300, coalesce_streams=True).execute()
    if folder := os.environ.get("EXECUTED_NOTEBOOKS"):  # for the site: see .ci/notebooks.py
        nbformat.write(notebook, Path(folder) / f"{name}.ipynb")

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 3
    text = "".join(output.get("text", "") for output in outputs)
    assert text.count("HurstWarning") == warnings
    for finding in FINDINGS[name]:
        assert re.search(finding, text)


@pytest.mark.parametrize("name", ["README.md", "docs/index.md", "docs/recipes.md"])
def test_first_pages_print_what_they_show_and_each_block_stands_alone(name, capsys):
    page = (ROOT / name).read_text("utf-8")
    examples = re.findall(r"```python\n([^`]*)```\n\n```text\n([^`]*)```", page)
    assert len(examples) == (6 if "recipes" in name else 1)
    for block, shown in examples:
        exec(compile(block, name, "exec"), {})
        plt.close("all")
        assert capsys.readouterr().out.split() == shown.split()


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda page: page.name)
def test_manual_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert len(names) > 1
