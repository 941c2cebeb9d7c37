import gc

import pytest
from hypothesis import HealthCheck, Phase, settings

import chemorep  # noqa: F401  (sets the thread and MPI defaults before anything loads them)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a simulation takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("support")


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects, which every full collection would scan again
