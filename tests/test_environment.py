"""Where kernels and the files of Open MPI go, on other people's machines."""

import os
import sys

import pytest

from chemorep import kernel_cache


def test_a_kernel_cache_that_cannot_be_written_moves(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "environ", {"FIREDRAKE_CACHE_DIR": str(tmp_path / "file/cache")})
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.delitem(sys.modules, "firedrake", raising=False)
    kernel_cache.choose_folders()
    with pytest.warns(UserWarning, match=r"file/cache cannot be written.*FIREDRAKE_CACHE_DIR"):
        kernel_cache.warn_if_moved()
    (moved,) = tmp_path.glob("chemorep-kernels-*")
    assert os.environ["PYOP2_CACHE_DIR"] == f"{moved}/pyop2-{kernel_cache.processor()}"


def test_kernels_are_kept_by_the_processors_instructions(tmp_path):
    def name(clock, flags):
        (tmp_path / "cpu").write_text(f"cpu MHz\t: {clock}\nflags\t\t: {flags}\n")
        return kernel_cache.processor(tmp_path / "cpu")

    assert name(2000, "avx2") == name(3100, "avx2") != name(2000, "avx2 avx512f")
