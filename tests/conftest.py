import gc
import os
import tempfile

import pytest
from hypothesis import settings

os.environ.setdefault("MPLBACKEND", "Agg")
# The collector would spend a quarter of the run searching libraries and tests for cycles.
gc.set_threshold(100_000)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep the tests' kernels out of the user's cache. Workers and subprocesses inherit it."""
    if "FASTEPI_CACHE_DIR" not in os.environ:
        folder = tempfile.TemporaryDirectory(prefix="fastepi-tests-")
        os.environ["FASTEPI_CACHE_DIR"] = folder.name
        config.add_cleanup(folder.cleanup)


def pytest_collection_finish():
    gc.freeze()


@pytest.fixture(params=["RK45", "DOP853", "Rosenbrock"])
def method(request):
    return request.param
