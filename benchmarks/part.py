"""A part of the benchmark returns a table and targets; its docstring is the method."""

import json
import subprocess
import sys
from typing import Any

import pandas as pd

from chemorep.environment import local_mpi_environment
from chemorep.harness import Finding

ROUNDS = 3
Part = tuple[pd.DataFrame, dict[str, Finding]]


def measured(*arguments: object, ranks: int = 1, module: str = "measure") -> dict[str, Any]:
    """What a function of `measure` finds, in a process of its own."""
    launcher = ["mpiexec", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, "-m", f"benchmarks.{module}", *map(str, arguments)]
    environment = local_mpi_environment()
    done = subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True, env=environment)
    return json.loads(done.stdout.splitlines()[-1])
