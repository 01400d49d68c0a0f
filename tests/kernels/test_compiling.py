"""The kernel cache, tried in fresh processes on a copy of the folder with one more kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from xhurst.kernels import compiling

pytestmark = pytest.mark.slow
FILES = {
    "__init__.py": "",
    "kernels/constants.py": "FACTOR = 2\n",
    "kernels/work.py": (
        "from xhurst.kernels.constants import FACTOR\n"
        "from xhurst.kernels.compiling import kernel\n"
        "@kernel\n"
        "def scaled(x):\n"
        "    return FACTOR * x\n"
    ),
}
CALL = "from xhurst.kernels.work import scaled as f; print(f(10), sum(f.stats.cache_hits.values()))"


@pytest.fixture
def run(tmp_path):
    """Return a function that gives the kernel's result and whether it came from the cache."""
    shutil.copytree(Path(compiling.__file__).parent, tmp_path / "xhurst" / "kernels")
    for name, source in FILES.items():
        (tmp_path / "xhurst" / name).write_text(source)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}

    def call(before=""):
        command = [sys.executable, "-c", before + CALL]
        output = subprocess.check_output(command, cwd=tmp_path, env=os.environ | settings)
        return tuple(map(int, output.split()))

    return call


def test_an_upgrade_of_a_constant_or_of_the_compiler_compiles_anew(run, tmp_path):
    assert [run(), run()] == [(20, 0), (20, 1)]
    (tmp_path / "xhurst" / "kernels" / "constants.py").write_text("FACTOR = 3\n")
    assert run() == (30, 0)
    assert run("import numba, llvmlite; llvmlite.__version__ += '.1'; ") == (30, 0)


def test_a_cache_that_was_cut_short_is_replaced(run, tmp_path):
    run()
    for file in (tmp_path / "cache").rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:20])
    assert [run(), run()] == [(20, 0), (20, 1)]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_full_disk_does_not_stop_a_call(run):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0)); "
    assert [run(full), run()] == [(20, 0), (20, 0)]
