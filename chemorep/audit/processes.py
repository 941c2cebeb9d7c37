"""A user's commands: without a shell, several at a time, and with no process left behind."""

import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from chemorep.errors import InputError, RunInterrupted

TIMED_OUT = "was stopped at the time limit"


class Command(NamedTuple):
    words: Sequence[str]
    folder: Path
    log: Path


def _start(command: Command) -> subprocess.Popen[bytes]:
    # Where the shell would find no "python", the one that runs the audit serves.
    path = os.pathsep.join([*os.get_exec_path(), str(Path(sys.executable).parent)])
    with command.log.open("wb") as log:
        try:
            return subprocess.Popen(
                command.words,
                cwd=command.folder,
                env=os.environ | {"PATH": path},
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            reason = getattr(error, "strerror", error)
            raise InputError(
                f"cannot start {command.words[0]!r} in {command.folder}: {reason}"
            ) from None


def _end(process: subprocess.Popen[bytes]) -> None:
    """With all that it has started, which shares its group."""
    with suppress(ProcessLookupError, PermissionError):
        os.killpg(process.pid, signal.SIGKILL)
    process.wait()


@contextmanager
def _signals_as_errors() -> Iterator[None]:
    """The commands have sessions of their own, so no signal to this process reaches them."""

    def interrupt(number: int, frame: object) -> None:
        raise RunInterrupted("the audit was interrupted", number)

    is_main = threading.current_thread() is threading.main_thread()
    numbers = [n for n in (signal.SIGTERM, signal.SIGHUP) if signal.getsignal(n) == signal.SIG_DFL]
    before = {number: signal.signal(number, interrupt) for number in numbers if is_main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _fault(status: int | None) -> str:
    if status is None:
        return TIMED_OUT
    if status < 0:
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"ended with status {status}" if status else ""


def run_commands(
    commands: Sequence[Command], jobs: int, seconds: float
) -> Generator[tuple[int, str], None, None]:
    """The index of each as it ends, and what went wrong, if anything. `close` ends the others."""
    waiting = list(enumerate(commands))
    running: dict[int, tuple[subprocess.Popen[bytes], float]] = {}
    with _signals_as_errors():
        try:
            while waiting or running:
                while waiting and len(running) < jobs:
                    index, command = waiting.pop(0)
                    running[index] = _start(command), time.monotonic() + seconds
                time.sleep(0.005)
                for index, (process, deadline) in list(running.items()):
                    if (status := process.poll()) is not None or time.monotonic() > deadline:
                        _end(process)
                        del running[index]
                        yield index, _fault(status)
        finally:
            for process, _ in running.values():
                _end(process)
