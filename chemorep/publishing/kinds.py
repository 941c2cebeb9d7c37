"""What a verdict is about. "fails" means something else in each kind, so they are shown apart."""

from collections.abc import Sequence

import pandas as pd

DEFECT, PAPER, LIMIT, CHECK = "defect", "paper", "limit", "check"
HEADINGS = {
    DEFECT: "Defects: not the recorded verdict",
    PAPER: "Findings about the paper",
    LIMIT: "Expected limits",
    CHECK: "Checks of our own",
}


def kind_of(source: str, recorded: str | None = None, changed: bool = False) -> str:
    if changed:
        return DEFECT
    if source.startswith("paper"):
        return PAPER
    return CHECK if recorded in ("holds", None) else LIMIT


def by_kind(claims: pd.DataFrame, kinds: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The claims of each kind that occurs, defects first."""
    return {kind: claims[[k == kind for k in kinds]] for kind in HEADINGS if kind in kinds}
