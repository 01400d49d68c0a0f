import gc
import os

import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

from tests.support import ANALYSES

settings.register_profile(
    "quick",
    derandomize=True,
    deadline=None,
    max_examples=60,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")
os.environ["MPLBACKEND"] = "Agg"
# xdist's workers and the tests' subprocesses inherit this. They fill the cores already.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Dask and numba make so many small objects that collecting at the usual rate is costly.
gc.set_threshold(50_000, 10, 10)


def pytest_collection_finish():
    """Spare each later collection of garbage a walk through the modules and the tests."""
    gc.freeze()


@pytest.fixture(params=ANALYSES)
def name(request):
    return request.param


@pytest.fixture(params=["memory", "chunked"])
def run(request, name):
    def call(x, **options):
        # xarray cannot chunk pandas' nullable arrays.
        chunk = request.param == "chunked" and not isinstance(
            getattr(x, "dtype", None), pd.Int64Dtype
        )
        data = x.chunk(time=70) if chunk and not x.chunks else x
        return ANALYSES[name](data, **options).compute()

    return call
