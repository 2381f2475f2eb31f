import gc
import math
import os

import pytest
from hypothesis import settings

# Tests run side by side, so threads within one would only get in each other's way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ZIPFIT_DEBUG"] = "1"
# Or each of the hundred processes that the tests start would compile the whole package anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
# Dask's sampling profiler only slows the tests on a cluster.
os.environ["DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED"] = "False"

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=200
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def intervals_in_this_process(monkeypatch):
    """Slow intervals go to workers, which a test must ask for: other tests fill the other cores."""
    for module in ("bootstrap", "profile"):
        monkeypatch.setattr(f"zipcli.inference.{module}._WORTH_WORKERS_SECONDS", math.inf)


def pytest_collection_finish():
    """Spare the garbage collector from searching the imported libraries again and again."""
    gc.freeze()
    gc.set_threshold(20_000)
