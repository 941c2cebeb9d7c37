"""What every monitor takes and gives."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from chemorep.errors import ResolutionWarning
from chemorep.simulation.diagnostics.columns import Row
from chemorep.stepping.base import Level


class Alarm(NamedTuple):
    """If `kind` is an error, the step is refused. A warning is given once for each `topic`."""

    topic: str
    text: str
    kind: type[Exception] = ResolutionWarning


class Monitor:
    """Each method looks at the scheme's fields as they are, and all ranks call it."""

    def start(self, level: Level, rows: Sequence[Row]) -> None:
        """The steps go on from this level, which has this history."""

    def judge(self, level: Level, row: Row) -> Iterable[Alarm]:
        """Of a step that has been solved and measured. Unless it is accepted, `start` follows."""
        raise NotImplementedError

    def explain(self, k: float) -> str:
        """Why a step of k from these fields had to fail, if that is so."""
        return ""


def is_due(row: Row) -> bool:
    """A costly test is made ever more seldom: after the steps 1, 2, 5, 10, 17, …."""
    return (row["step"] - 1) ** 0.5 % 1 == 0
