"""The scheme under a check, with the settings that every run of that check keeps."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from chemorep.errors import InputError
from chemorep.problem.case import NEWER_KEYS, Case, section_of
from chemorep.sweeps.choice import choose_scheme
from chemorep.verification.solutions import manufactured_case

_CHOSEN_BY_THE_CHECK = ("mesh", "initial", "exact", "time", "output")


class CheckedScheme:
    """`fixed` has what the class requires and what the user has set."""

    def __init__(self, scheme: str | Path | type, settings: Mapping[str, Any]) -> None:
        self.choice = choice = choose_scheme(scheme)
        from chemorep.schemes.loading import scheme_class

        self.fixed = dict(choice.requires)
        for name, value in settings.items():
            key = f"parameters.{name}" if name in NEWER_KEYS and name in choice.parameters else name
            if section_of(key) in _CHOSEN_BY_THE_CHECK or key in ("scheme", "scheme.name"):
                raise InputError(
                    f"check chooses {name} itself. You can set the keys of [model] and [solver], "
                    "and the options and parameters of the scheme"
                )
            self.fixed[key] = value
        named = self.case(manufactured_case())
        self.of_class = choice.parts.get("scheme") or scheme_class(named.scheme)
        self.takes_any_p = choice.uses_model and self.of_class.takes_any_p

    def case(self, base: Case, **changes: Any) -> Case:
        """`base` with the scheme and the `changes`, as far as the fixed settings allow them."""
        changes = {name: value for name, value in changes.items() if name not in self.fixed}
        return self.choice.applied_to(base).vary(**changes | self.fixed)
