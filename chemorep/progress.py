"""The progress bar of runs and sweeps."""

import sys
from typing import Any

from tqdm import tqdm


def progress_bar(*steps: Any, **options: Any) -> tqdm:
    """Redrawn often on a terminal, and seldom in a log, which keeps every redraw."""
    interval = 0.2 if sys.stderr.isatty() else 30
    return tqdm(*steps, mininterval=interval, maxinterval=60, **options)
