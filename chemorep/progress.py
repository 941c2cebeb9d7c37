"""Signs of life: a progress bar on a terminal, lines in a log, and a word during a long set-up."""

import io
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

COMPILING = "Setting up. The first run of a scheme compiles its kernels, which takes some seconds."

# The seconds until the first line of progress in a log, and the most between two lines.
FIRST_LINE, LONGEST_SILENCE = 10.0, 300.0


def is_watched() -> bool:
    """On a terminal or in a notebook, as against a log."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


class _Counter(tqdm):
    """A log would keep every redraw of a bar, so this one only counts, for `signs_of_life`."""

    latest: "_Counter | None" = None

    def display(self, *text: Any, **position: Any) -> None:
        pass


def progress_bar(*steps: Any, disable: bool = False, **options: Any) -> tqdm:
    if disable or is_watched():
        return tqdm(*steps, mininterval=0.2, disable=disable, **options)
    text = ": {n}" + (" of {total}" if steps or "total" in options else "") + " {unit}s{postfix}"
    _Counter.latest = _Counter(*steps, file=io.StringIO(), bar_format=text, **options)
    return _Counter.latest


@contextmanager
def signs_of_life(say: Callable[[str], None]) -> Iterator[None]:
    """Lines for a log, ever more seldom. They come from a thread, since one step may take long."""
    start, ended = time.monotonic(), threading.Event()

    def report() -> None:
        wait = FIRST_LINE
        while not ended.wait(wait):
            bar, elapsed = _Counter.latest, tqdm.format_interval(time.monotonic() - start)
            say(f"Still working after {elapsed}{'' if bar is None or bar.disable else bar}")
            wait = min(1.5 * wait, LONGEST_SILENCE)

    if not is_watched():
        threading.Thread(target=report, daemon=True).start()
    try:
        yield
    finally:
        ended.set()


@contextmanager
def notice_if_slow(text: str, wanted: bool) -> Iterator[None]:
    timer = threading.Timer(2.0, print, [text], {"file": sys.stderr, "flush": True})
    if wanted:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
