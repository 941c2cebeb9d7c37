"""PETSc options that belong to one solver."""

import itertools
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from firedrake.petsc import PETSc

from chemorep.problem.case import CaseError

_serial_numbers = itertools.count()


def with_prefix(options: Mapping[str, str], prefix: str) -> dict[str, str]:
    """The options that start with `prefix`, without it."""
    return {
        key.removeprefix(prefix): value for key, value in options.items() if key.startswith(prefix)
    }


class ScopedOptions:
    """Options that are in PETSc's global database only while their solver works."""

    def __init__(
        self, solver: PETSc.Object, options: Mapping[str, object], from_user: bool
    ) -> None:
        self._prefix = f"chemorep{next(_serial_numbers)}_"
        self._options, self._from_user = dict(options), from_user
        self._unused = set(options) if from_user else set()
        self._database = PETSc.Options()
        solver.setOptionsPrefix(self._prefix)

    @contextmanager
    def active(self) -> Iterator[None]:
        for key, value in self._options.items():
            self._database[self._prefix + key] = value if value != "" else None
        try:
            yield
        except PETSc.Error as error:
            if error.__cause__ is not None:  # raised in Python that PETSc called, as by Ctrl-C
                raise error.__cause__ from None
            if not self._from_user:
                raise
            reasons = [line.partition("] ")[2] for line in str(error).splitlines()[1:]]
            reason = " ".join(text for text in reasons if "() at " not in text)
            raise CaseError(f"PETSc refuses these options: {reason}", ("solver", "petsc")) from None
        finally:
            self._unused = {
                key for key in self._unused if not self._database.used(self._prefix + key)
            }
            for key in self._options:
                del self._database[self._prefix + key]

    def warn_of_unused(self) -> None:
        if self._unused:
            warnings.warn(f"PETSc did not use: {', '.join(sorted(self._unused))}", stacklevel=2)
            self._unused = set()
