"""A run to do, with the labels that tell it from the others."""

import pickle
import sys
from collections.abc import Mapping
from typing import Any

from chemorep.errors import InputError
from chemorep.problem.case import Case
from chemorep.problem.description import Description
from chemorep.storage.folder import StoredRun
from chemorep.sweeps.choice import SchemeChoice, choose_scheme
from chemorep.user_code import is_users


def is_users_scheme(scheme: Any) -> bool:
    return isinstance(scheme, type | SchemeChoice) or str(scheme).endswith(".py")


def is_initial_data(initial: Any) -> bool:
    """As against a label that only describes them."""
    pair = isinstance(initial, tuple | list) and all(
        hasattr(f, "shape") or hasattr(f, "dat") for f in initial
    )
    return callable(initial) or isinstance(initial, StoredRun) or (pair and len(initial) > 0)


class Run:
    """A run to do.

    Args:
        case: What to solve.
        **labels: What tells it from other runs; these become the first columns of tables. A
            `scheme` that is a class or a Python file, and `initial` data as `Simulation` takes
            them, also replace that part of the case.
    """

    def __init__(self, case: Case, /, **labels: Any) -> None:
        self.case, self.labels, self.parts = case, labels, dict[str, Any]()
        if is_users_scheme(scheme := labels.get("scheme")):
            choice = scheme if isinstance(scheme, SchemeChoice) else choose_scheme(labels["scheme"])
            self.case, labels["scheme"] = choice.named_in(case), choice.name
            self.parts |= choice.parts
        if is_initial_data(labels.get("initial")):
            initial = labels.pop("initial")
            if isinstance(initial, StoredRun):
                from chemorep.simulation.data.stored import last_fields

                initial = last_fields(initial, self.case)
            elif not callable(initial):
                from chemorep.simulation.arguments import portable

                initial = tuple(portable(f, case) if hasattr(f, "dat") else f for f in initial)
            self.parts["initial"] = initial

    def __repr__(self) -> str:
        return f"<Run of {self.case.scheme.name}, labelled {self.labels}>"

    def description(self) -> Description:
        """What it is, with its files and objects as they are now."""
        return Description.of(self.case, self.parts)


def packed(parts: Mapping[str, Any]) -> bytes:
    """The user's code travels whole, as it is in this process; a worker never imports it."""
    if not parts:
        return b""
    import cloudpickle

    modules = [m for n, m in list(sys.modules.items()) if is_users(n, getattr(m, "__file__", None))]
    modules = [m for m in modules if sys.modules.get(m.__name__) is m]
    ours = {m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()}
    for module in ours:
        cloudpickle.register_pickle_by_value(module)
    try:
        return cloudpickle.dumps(dict(parts))
    except (TypeError, ValueError, pickle.PicklingError) as error:
        reason = f"{' and '.join(parts)} cannot be sent to the processes of a sweep: {error}"
        raise InputError(reason) from None
    finally:
        for module in ours:
            cloudpickle.unregister_pickle_by_value(module)
