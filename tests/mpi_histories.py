"""Run under mpiexec by test_mpi.py: writes the history of each case into the folder given."""

import sys
from pathlib import Path

from support import ALL_SCHEMES, STUDY_MESHES, small_case

import chemorep

DISC = {"mesh": {"file": STUDY_MESHES / "disc0.msh"}, "u": "2 + x + y^2", "v": "2 + x*y"}
CASES = {
    **{f"{s}-{m}": small_case(s, method=m) for s in ALL_SCHEMES for m in ("auto", "picard", "newton")},
    **{f"{s}-tiny": small_case(s, cells=[1, 1]) for s in ALL_SCHEMES},
    **{f"{s}-long": small_case(s, step=1.0, end=2.0) for s in ("UVeps", "US0", "UVpos")},
    "US0-disc": small_case("US0", **DISC),
    "UVpos-zeros": small_case("UVpos", u="max(0, x - 0.9)", cells=[30, 3], step=1e-6, end=4e-6),
}

if __name__ == "__main__":
    folder, names = Path(sys.argv[1]), sys.argv[2:] or CASES
    del sys.argv[1:]
    for name in names:
        chemorep.run(CASES[name].vary(checkpoint_every=0), folder / name)
