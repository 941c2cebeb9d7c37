"""From arguments to a command, and from its errors to one message and an exit status."""

import importlib
import io
import sys
import traceback
import warnings
from collections.abc import Sequence

from chemorep.cli.arguments import build_parser
from chemorep.environment import launched_by_mpi, loading_libraries
from chemorep.errors import ChemorepError, InputError
from chemorep.kernel_cache import why_no_kernel
from chemorep.progress import signs_of_life
from chemorep.user_code import mistake_in_file


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    if argv is None:
        del sys.argv[1:]  # PETSc would take them for its own
    if isinstance(sys.stdout, io.TextIOWrapper):
        # For a locale without ε or ≥, and for a log that someone watches.
        sys.stdout.reconfigure(errors="backslashreplace", line_buffering=True)
    comm = importlib.import_module("mpi4py.MPI").COMM_WORLD if launched_by_mpi() else None

    def say(text: str) -> None:
        if comm is None or comm.rank == 0:
            print(text, file=sys.stderr, flush=True)

    module, command = arguments.handler.split(".")
    try:
        with warnings.catch_warnings(), signs_of_life(say):
            warnings.showwarning = lambda message, *details: say(f"warning: {message}")
            with loading_libraries():
                commands = importlib.import_module(f"chemorep.cli.{module}")
            return getattr(commands, command)(arguments)
    except ChemorepError as error:
        say(f"chemorep: {error}")
        return error.exit_status
    except BaseException as error:
        if comm is not None and comm.size > 1:
            # The other ranks would wait for this one for ever.
            traceback.print_exc()
            comm.Abort(1)
        if isinstance(error, KeyboardInterrupt):
            say("chemorep: interrupted")
            return 130
        no_memory = (
            "there is not enough memory; use fewer cells" if isinstance(error, MemoryError) else ""
        )
        if mistake := why_no_kernel(error) or no_memory or mistake_in_file(error):
            say(f"chemorep: {mistake}")
            return InputError.exit_status
        raise
