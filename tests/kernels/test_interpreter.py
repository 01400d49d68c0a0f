"""Unusual states of the interpreter."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parents[2]


def run(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, env=environment, cwd=ROOT)


def test_a_feed_thread_may_outlive_the_main_one():
    out = run("""
import threading, dask, numpy, xarray, xhurst
dask.config.set(num_workers=2)
steps = numpy.random.default_rng(0).normal(size=(5000, 128))
x = xarray.DataArray(steps.cumsum(0), dims=["time", "s"])
def feed():
    threading.main_thread().join()
    results = [xhurst.Stream(window=500).update(block).H for block in (x, x.chunk(time=2500))]
    print(*(float(H.mean().round(1)) for H in results))
threading.Thread(target=feed).start()
""")
    assert out.stdout.split() == ["0.5", "0.5"], out.stderr


EVERYTHING = """
import sys, warnings, numpy, xhurst
from tests.support import ANALYSES, walk
warnings.simplefilter("ignore")
x = walk(400, series=3).where(walk(400, 1, 3, "noise") < 2)
for analysis in ANALYSES.values():
    analysis(x, kind="noise", gaps="bridge").compute()
x.hurst.local(method="nugget", degree=2), x.chunk(time=99).hurst.dfa().compute()
x.hurst.rescaled_range(), x.hurst.despike(), x.hurst.anomalies(periods=12)
xhurst.Stream(window=50, alarm=1000).update(x)
print(float(xhurst.simulate.ito_mbm(4000, 0.7, seed=0).hurst.overall().round(1)))
"""


def test_small_data_does_not_even_import_the_compiler():
    # Dask imports numbagg if that is installed, and numbagg imports numba.
    before = "import sys; sys.modules['numbagg'] = None"
    out = run(before + EVERYTHING + "x[0].hurst.plot(method='auto'); print('numba' in sys.modules)")
    assert out.stdout.split() == ["0.7", "False"], out.stderr


def test_with_the_compiler_turned_off_large_data_runs_in_numpy():
    large = "from xhurst import kernels; kernels.MAX_SAMPLES_IN_NUMPY = 0\n"
    out = run(large + EVERYTHING, NUMBA_DISABLE_JIT="1")
    assert out.stdout.split() == ["0.7"], out.stderr
