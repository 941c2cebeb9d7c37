"""What the sections of a case share."""

from pydantic import BaseModel, ConfigDict

from chemorep.errors import InputError


class CaseError(InputError):
    """Bad input at `place`, the section and key of a case."""

    def __init__(self, reason: str, place: tuple[str, ...] = ()) -> None:
        where = " ".join((f"[{place[0]}]", *place[1:2])) + ": " if place else ""
        super().__init__(where + reason)
        self.place = place


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")
