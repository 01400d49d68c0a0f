"""A hook for MkDocs that makes a page of each notebook in examples/, with its output and figures.

The notebooks hold no output, so they are run here. If the tests have left them, already run, in the
folder that EXECUTED_NOTEBOOKS names, those are used.
"""

import base64
import os
import re
from pathlib import Path

import nbclient
import nbformat
from mkdocs.structure.files import File

EXAMPLES = Path(__file__).parent.parent / "examples"


def executed(source):
    folder = os.environ.get("EXECUTED_NOTEBOOKS")
    if folder and (Path(folder) / source.name).exists():
        return nbformat.read(Path(folder) / source.name, 4)
    # Any backend but the kernel's own would draw the figures out of the notebook's sight.
    env = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
    client = nbclient.NotebookClient(nbformat.read(source, 4), timeout=300, coalesce_streams=True)
    return client.execute(env=env)


def convert(notebook, name):
    """The notebook as Markdown, and its figures by file name."""
    parts, figures = [], {}
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source.replace("](../docs/", "]("))
            continue
        parts.append(f"```python\n{cell.source}\n```")
        for output in cell.outputs:
            data = output.get("data", {})
            if "image/png" in data:
                number = len(figures) + 1
                figures[f"{name}-{number}.png"] = base64.b64decode(data["image/png"])
                parts.append(f"![Figure {number}]({name}-{number}.png)")
            elif text := output.get("text") or data.get("text/plain"):
                # A warning starts with the kernel's temporary file, which means nothing here.
                text = re.sub(r"^\S+:\d+: (?=\w+Warning)", "", text, flags=re.MULTILINE)
                parts.append(f"```text\n{text.rstrip()}\n```")
    parts.append(f"This page is the notebook `examples/{name}.ipynb`.")
    return "\n\n".join(parts), figures


def on_files(files, config):
    for source in sorted(EXAMPLES.glob("*.ipynb")):
        page, figures = convert(executed(source), source.stem)
        for name, content in {f"{source.stem}.md": page, **figures}.items():
            files.append(File.generated(config, name, content=content))
    return files


def on_page_markdown(markdown, **_):
    """Links to a notebook's file, which work in a checkout, lead to its page in the site."""
    return re.sub(r"\]\(\.\./examples/(\w+)\.ipynb\)", r"](\1.md)", markdown)
