"""Unusual states of the interpreter."""

import os
import subprocess
import sys


def run(code, **environment):
    command, environment = [sys.executable, "-c", code], os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, env=environment, check=False)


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


def test_without_the_compiler_the_error_names_the_switch():
    out = run("import xhurst; xhurst.local(xhurst.simulate.fbm(99, 0.5))", NUMBA_DISABLE_JIT="1")
    assert "NUMBA_DISABLE_JIT turns that off: unset it" in out.stderr.splitlines()[-1]
