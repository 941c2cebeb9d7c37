"""File systems that lack locks or posix_fallocate."""

import errno
import fcntl
import os

import pytest
from support import small_case

import chemorep
from chemorep.storage import checkpoint

CASE = small_case(dimension=1)


def test_a_file_system_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(UserWarning, match="has no locks"):
        chemorep.run(CASE, tmp_path)
    assert chemorep.open_run(tmp_path).finished


@pytest.mark.parametrize("has_fallocate", [True, False])
def test_the_room_for_a_checkpoint_is_really_taken(tmp_path, monkeypatch, has_fallocate):
    taken, unlink = [], type(tmp_path).unlink

    def measure_and_unlink(path, **options):
        taken.append(path.stat().st_blocks * 512 if path.exists() else 0)
        unlink(path, **options)

    monkeypatch.setattr(type(tmp_path), "unlink", measure_and_unlink)
    if not has_fallocate:
        monkeypatch.delattr(os, "posix_fallocate", raising=False)
    checkpoint._make_room(tmp_path / "partial", 3_000_000)
    assert max(taken) >= 3_000_000
