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
