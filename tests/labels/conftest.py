import dask
import pytest


@pytest.fixture(autouse=True)
def _no_threads():
    """Threads only slow these tiny graphs. The tests in other folders run every call on them."""
    with dask.config.set(scheduler="synchronous"):
        yield
