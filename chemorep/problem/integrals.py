"""The section [output.integrals]: the user's own columns of the history."""

import re
from collections.abc import Collection

from chemorep.problem.section import CaseError

SECTION = "output.integrals"
# The columns that a history, or a table made from histories, may have. {0} stands for any field.
_COLUMNS = (
    r"step|t|iterations|order|k|rejected|vertices|change_rate|status|message|cautions|folder|drift"
    r"|stable|branch|kind|error_\w+|(int|min|max|added|inflow)_({0})|({0})_probe\d+"
)
_OF_THE_MODEL = (
    r"|mass(_added)?|negative_l2|(scheme_)?energy|residual(_sigma)?|dissipation|energy_defect"
    r"|shift_\w+"
)


def require_column_name(
    name: str, fields: Collection[str], is_system: bool, constants: Collection[str], is_key: bool
) -> None:
    """A key is refused too, since a sweep puts the keys that it varies beside the columns."""
    place, columns = (SECTION, name), _COLUMNS + ("" if is_system else _OF_THE_MODEL)
    if not name.isidentifier():
        raise CaseError("is no name; use letters, digits and _, as in moment_2", place)
    uses = {
        "a field": name in fields,
        "a constant": name in constants,
        "a column": re.fullmatch(columns.format("|".join(fields)), name),
        "a key of the case": is_key,
    }
    for use in filter(uses.get, uses):
        raise CaseError(f"'{name}' is the name of {use} already; choose another", place)
