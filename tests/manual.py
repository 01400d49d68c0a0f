"""Run the code on a page of the manual. `python -m tests.manual` renews its outputs and figures.

A block of Python may be followed by a block of text, which is what it prints, and by an image,
which is what it draws. A warning counts as printed, so a page either shows it or fails its test.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from pathlib import Path

import matplotlib.pyplot as plt

from xhurst import HurstWarning

ROOT = Path(__file__).parent.parent
EXAMPLE = re.compile(
    r"^```python\n(?P<code>[^`]*)```\n"
    r"(?:\n```text\n(?P<shown>[^`]*)```\n)?"
    r"(?:\n!\[[^]]*]\((?P<image>[^)]*)\))?",
    re.MULTILINE,
)
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md")))
    if "```python" in page.read_text("utf-8")
]


def run(page):
    """Yield each example and what it prints, while its figure is open. Each recipe stands alone."""
    names = {}
    for example in EXAMPLE.finditer(page.read_text("utf-8")):
        names = {} if page.stem == "recipes" else names
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("always", HurstWarning)
            warnings.showwarning = print_finding
            exec(compile(example["code"], page.name, "exec"), names)
        yield example, printed.getvalue()
        plt.close("all")


def print_finding(message, category, *where):
    """Print what a warning found, and leave out its reasons and remedies."""
    if category is HurstWarning:
        print("HurstWarning:", re.split(r" \(|: |, so ", str(message))[0], "...")


def renew(page):
    text, outputs = page.read_text("utf-8"), []
    for example, printed in run(page):
        if example["shown"] is not None:
            outputs.append((*example.span("shown"), re.sub(r" +\n", "\n", printed)))
        elif printed:
            print(f"{page.name} does not show: {printed}")
        if example["image"]:
            plt.savefig(page.parent / example["image"], dpi=80)
    for start, stop, printed in reversed(outputs):
        text = text[:start] + printed + text[stop:]
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    plt.rcParams |= {"figure.figsize": (8, 3.2), "figure.constrained_layout.use": True}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for page in PAGES:
            if page.stem in sys.argv or len(sys.argv) == 1:
                renew(page)
