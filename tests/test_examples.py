"""The examples, and every block of Python in the manual, run as a user would run them."""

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
        ("quickstart", "does H change? p = 0.28"),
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


@pytest.mark.parametrize(
    ("name", "findings"),
    [
        ("climate", [r"after adjustment: 0\n", r"H changed in \d{3} of"]),
        ("markets", [r"block: rejects \d%", r"linearized: rejects [3-9]\d%"]),
    ],
)
def test_notebook_finds_what_its_text_says(name, findings, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbformat.read(ROOT / "examples" / f"{name}.ipynb", 4)
    nbclient.NotebookClient(notebook, timeout=300).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
    for finding in findings:
        assert re.search(finding, "".join(output.get("text", "") for output in outputs))


@pytest.mark.parametrize("page", [page for page in PAGES if code(page)], ids=lambda page: page.name)
def test_manual_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for block in code(page):
        exec(compile(block, page.name, "exec"), names)
    plt.close("all")
    assert len(names) > 1
