import gc
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, settings

import chemorep  # noqa: F401  (sets the thread and MPI defaults before anything loads them)
from chemorep.harness import Result
from chemorep.storage.snapshot import Snapshot

pytest.register_assert_rewrite("support")
from support import SQUARE, TRIANGLES, InProcess, small_case  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # shrinking a simulation takes minutes
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # the libraries' objects, which every full collection would scan again


@pytest.fixture(autouse=True, scope="module")
def _kept_kernels_are_not_scanned_again():
    yield
    gc.collect()
    gc.freeze()


@pytest.fixture
def in_process(monkeypatch):
    """The commands start no workers. From Python, pass `**IN_PROCESS` instead."""
    monkeypatch.setattr("loky.get_reusable_executor", lambda *arguments, **options: InProcess())


@pytest.fixture
def stored(tmp_path):
    """Makes a result with a given history, and a final u that is constant."""

    def make(history, status="finished", case=None, u=1.0, **labels):
        folder = tmp_path / str(len(list(tmp_path.iterdir())))
        record = {"format": 1, "status": status, "case": (case or small_case()).as_dict()}
        field = np.full(5, u)
        Snapshot(1.0, SQUARE, TRIANGLES, field, field).save(folder / "snapshots/step-1.npz")
        (folder / "run.json").write_text(json.dumps(record | {"message": "a crash"}))
        result = Result(folder, labels)
        result.history = pd.DataFrame(history)
        return result

    return make
