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

from tests import manual
from tests.manual import ROOT

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ("quickstart", "changes in H: 0"),
        ("zarr_cluster", "of 1,813 series"),
        ("live_stream", "Live and research agree"),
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
        r"p = 0\.[1-9]\d for a constant H",
        r"a yearly cycle distorts H",
        r"degree 1: median H = 0\.9\d\n.*3: median H = 0\.7\d\n.*5: median H = 0\.6\d",
        r"a real trend in (6[5-9]|7[0-4])% of cells",
        r"p < 0.05: [1-8]\d\nafter adjustment: 0\n",
        r"inside: (9\d|100)% of cells, around 19[78]\d\noutside: [0-6]%",
        r"a level line fits: False",
    ],
    "markets": [
        r"H = 0\.4\d, 95 % interval 0\.[34]\d to 0\.5\d\nchanges in H: 0\n",
        r"days on which H is not 0\.5: 0\n",
        r"less Nasdaq: -0\.0\d ± 0\.0\d, p = 0\.[1-9]",
        r"auto: p = 0\.[1-9].*\nblock: p = 0\.[1-9].*\nlinearized: p = 0\.0[0-4]",
        r"auto: rejects [0-7]%\nblock: rejects [3-7]%\nlinearized: rejects [3-9]\d%",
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


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_page_of_the_manual_prints_and_draws_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    count = 0
    for example, printed in manual.run(page):
        assert printed.split() == (example["shown"] or "").split()
        assert not example["image"] or (
            plt.get_fignums() and (page.parent / example["image"]).exists()
        )
        count += 1
    assert count == page.read_text("utf-8").count("```python")
