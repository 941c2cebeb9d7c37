"""One run with whichever release of chemorep is on the path: timed_run.py CASE.json FILE.npz."""

import json
import sys
import time
from pathlib import Path

import chemorep


def main(case_file: str, out: str) -> None:
    import numpy as np  # after chemorep, which limits it to one thread

    case = chemorep.Case(**json.loads(Path(case_file).read_text()))
    started = time.perf_counter()
    simulation = chemorep.Simulation(case)
    set_up = time.perf_counter() - started
    simulation.run()
    np.savez(
        out,
        points=simulation.mesh.coordinates.dat.data_ro,
        u=simulation.u.dat.data_ro,
        steps=simulation.step,
        set_up=set_up,
        seconds=time.perf_counter() - started - set_up,
        version=chemorep.__version__,
    )


if __name__ == "__main__":
    arguments = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for its own
    main(*arguments)
