"""The command for a code that is not written for chemorep: audit."""

from argparse import Namespace

from chemorep.audit import audit_code, write_problems
from chemorep.environment import launched_by_mpi
from chemorep.errors import InputError
from chemorep.verification.verdicts import as_report, passes


def audit(arguments: Namespace) -> int:
    if launched_by_mpi():
        raise InputError("run audit without mpiexec; the command of the code may have its own")
    if arguments.write:
        commands = write_problems(arguments.file, arguments.out)
        count = len(commands.read_text(encoding="utf-8").splitlines())
        print(f"Wrote {count} problems. Run each line of {commands}, then repeat with --judge.")
        return 0
    table = audit_code(arguments.file, arguments.out, jobs=arguments.jobs, run=not arguments.judge)
    print(as_report(table, "code"))
    return int(not passes(table))
