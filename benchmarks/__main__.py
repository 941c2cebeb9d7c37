"""python -m benchmarks [PART ...]: measure, and write results/benchmark/PART.md.

The exit status is 1 if a target is missed.
"""

import inspect
import platform
import re
import sys
from pathlib import Path

from chemorep.environment import core_count, versions
from chemorep.publishing.tables import as_markdown
from chemorep.storage.atomic import write_atomically


def main() -> int:
    names = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for its own
    import pandas as pd  # after chemorep, which limits NumPy to one thread

    from benchmarks.fields import fields
    from benchmarks.line import lsoda
    from benchmarks.rates import rates
    from benchmarks.rivals import py_pde
    from benchmarks.scale import imports, memory, parallel, size, volume
    from benchmarks.speed import accuracy, any_mesh, peer, solver
    from benchmarks.waiting import start_up, tests

    ordered = [peer, accuracy, lsoda, py_pde, start_up, tests, solver, any_mesh]
    ordered += [size, fields, rates, volume, memory, parallel, imports]
    parts = {part.__name__: part for part in ordered}
    if unknown := set(names) - set(parts):
        print(f"unknown part {min(unknown)!r}; choose from {', '.join(parts)}", file=sys.stderr)
        return 2
    model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    machine = f"{model[1] if model else platform.machine()}, {core_count()} cores"
    status = 0
    for name in names or parts:
        table, targets = parts[name]()
        verdicts = pd.DataFrame(
            [
                (target, found.measured, "met" if found.holds else "missed")
                for target, found in targets.items()
            ],
            columns=["target", "measured", "verdict"],
        )
        page = (
            f"# Benchmark: {name}\n\n{inspect.getdoc(parts[name])}\n\n{as_markdown(table)}\n"
            f"{as_markdown(verdicts)}\nWritten by `make benchmark ARGS={name}` on {machine}, "
            f"with Firedrake {versions()['firedrake']}.\n"
        )
        write_atomically(Path("results/benchmark", f"{name}.md"), page)
        print(page, flush=True)
        status |= not all(found.holds for found in targets.values())
    return status


if __name__ == "__main__":
    sys.exit(main())
