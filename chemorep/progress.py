"""Signs of life: the progress bar of runs and sweeps, and a word during a long set-up."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from tqdm import tqdm

COMPILING = "Setting up. The first run of a scheme compiles its kernels, which takes some seconds."


def is_watched() -> bool:
    """On a terminal or in a notebook, as against a log."""
    return sys.stderr.isatty() or "ipykernel" in sys.modules


def progress_bar(*steps: Any, disable: bool = False, **options: Any) -> tqdm:
    """Only for a person: a log would keep every redraw."""
    return tqdm(*steps, mininterval=0.2, disable=disable or not is_watched(), **options)


@contextmanager
def notice_if_slow(text: str, wanted: bool) -> Iterator[None]:
    timer = threading.Timer(2.0, print, [text], {"file": sys.stderr, "flush": True})
    if wanted:
        timer.start()
    try:
        yield
    finally:
        timer.cancel()
