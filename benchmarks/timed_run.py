"""One run in a process of its own: timed_run.py CASE.json FILE.npz."""

import json
import sys
import time
from pathlib import Path

import chemorep


def main(case_file: str, out: str) -> None:
    import numpy as np  # after chemorep, which limits it to one thread

    case = chemorep.Case(**json.loads(Path(case_file).read_text()))
    simulation = chemorep.Simulation(case)
    started = time.perf_counter()
    simulation.run()
    np.savez(
        out,
        points=simulation.mesh.coordinates.dat.data_ro,
        u=simulation.u.dat.data_ro,
        steps=simulation.step,
        seconds=time.perf_counter() - started,
    )


if __name__ == "__main__":
    arguments = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for its own
    main(*arguments)
