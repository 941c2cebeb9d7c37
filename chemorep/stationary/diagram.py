"""All the branches that can be reached from one state, by switching at simple branch points."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from chemorep.model import Array
from chemorep.stationary.bordered import Singular
from chemorep.stationary.continuation import BRANCH, Continuation, Node, Stop
from chemorep.stationary.states import State

MAX_BRANCHES = 12


class Entry(NamedTuple):
    """A state on a branch. `kind` is that of a special point, and `is_new` if it is listed here."""

    value: float
    state: State
    kind: str = ""
    is_new: bool = False


@dataclass(eq=False)
class Diagram:
    """The stationary states for a range of one parameter.

    Attributes:
        name: That of the parameter.
        entries: For each branch, its states with their values of the parameter.
        notes: Where a branch could not be followed on, or was not switched to, and why.
    """

    name: str
    entries: list[list[Entry]] = field(default_factory=list, repr=False)
    notes: list[str] = field(default_factory=list)

    @property
    def states(self) -> list[State]:
        """The state of each row of `branches`."""
        return [entry.state for branch in self.entries for entry in branch]

    @property
    def branches(self) -> pd.DataFrame:
        """A row for each state, in their order along each branch, as in branches.csv."""
        return self._table(lambda entry: True)

    @property
    def points(self) -> pd.DataFrame:
        """A row for each fold, branch point and Hopf point, as in points.csv."""
        return self._table(lambda entry: entry.is_new, has_kind=True)

    def column(self, name: str) -> str:
        """The parameter keeps its name, so a column of that name takes another."""
        return f"state_{name}" if name == self.name else name

    def _table(self, is_wanted: Callable[[Entry], bool], has_kind: bool = False) -> pd.DataFrame:
        rows, wanted = [], []
        for number, branch in enumerate(self.entries):
            for place, entry in enumerate(branch):
                rates = entry.state.spectrum.rates
                rate = rates[abs(rates.real).argmin() if has_kind else 0] if len(rates) else np.nan
                row = {"kind": entry.kind} if has_kind else {}
                row |= entry.state.row | {"growth": rate.real, "frequency": abs(rate.imag)}
                row["folder"] = f"states/{number}-{place:03d}"
                first = {self.column("branch"): number, self.name: entry.value}
                rows.append(first | {self.column(name): each for name, each in row.items()})
                wanted.append(is_wanted(entry))
        table = pd.DataFrame(rows).loc[wanted].reset_index(drop=True)
        return table.drop(columns=[*map(self.column, ("stable", "growth"))]) if has_kind else table


class Explorer:
    """Fills its `diagram`, which is sound at any moment. `report` gets each new entry."""

    def __init__(self, path: Continuation, report: Callable[[int, Entry], object]) -> None:
        self._path, self._report, self._parameter = path, report, path.parameter
        self.diagram = Diagram(path.parameter.name)
        # Each special point, and the directions from it that are still to be taken.
        self._known: list[tuple[Node, Entry, list[Array]]] = []
        self._firsts: list[Entry] = []

    def _entry(self, node: Node) -> Entry:
        # At a special point a growth is 0, whatever its last digits say.
        spectrum = node.spectrum._replace(is_settled=False) if node.kind else node.spectrum
        return Entry(
            float(node.point[-1]), self._path.problem.state(node.point, spectrum), node.kind
        )

    def _at(self, entry: Entry) -> str:
        return f"{self._parameter.name} = {entry.value:.6g}"

    def _are_alike(self, one: Entry, other: Entry, within: float) -> bool:
        """By what a reflection or a shift leaves as it is, so mirror images count as the same."""
        if abs(one.value - other.value) > within / 100 * self._parameter.size(one.value):
            return False
        sizes = self._path.equations.sizes(self._path.equations.data)
        for name, part in self._path.equations.parts.items():
            if name in one.state.snapshot.fields:
                a, b = (np.sort(each.state.snapshot.fields[name]) for each in (one, other))
                if abs(a - b).max() > within * max(abs(a).max(), sizes[part.start]):
                    return False
        return True

    def _is_mirror_image(self, entry: Entry) -> bool:
        """Whether the other half of a pitchfork began with the same values and rates."""

        def marks(entry: Entry) -> Array:
            return np.append([*entry.state.row.values()], entry.state.spectrum.rates)

        return any(
            self._are_alike(entry, other, 3e-4)
            and marks(entry).shape == marks(other).shape
            and np.allclose(marks(entry), marks(other), 1e-5, 100 * entry.state.spectrum.noise)
            for other in self._firsts
        )

    def _special(self, node: Node, entry: Entry, before: Array) -> Entry:
        """It is new unless a branch has met it before, which then need not leave it this way."""
        for known, other, directions in self._known:
            # The point just before is another, however close.
            is_candidate = other.kind == entry.kind and known.point is not before
            if is_candidate and self._are_alike(entry, other, 3e-3):
                metric = self._path.metric(known.point)
                # Not if this is its mirror image, or the branch that found it has come round.
                is_same = self._path.length(node.point - known.point, node.point) < 3e-3
                if is_same and abs(metric @ (node.tangent * known.tangent)) < 1 - 5e-5:
                    back = metric * (before - known.point)
                    directions[:] = [each for each in directions if back @ each < 0]
                return entry
        directions = []
        if node.multiplicity > 1:
            self.diagram.notes.append(
                f"at {self._at(entry)}, {node.multiplicity} modes change their stability at once, "
                "as they do under a symmetry. No branch was switched to there; to find one, start "
                "from a run that has formed its pattern"
            )
        elif node.kind == BRANCH:
            try:
                directions = [sign * self._path.across(node) for sign in (1, -1)]
            except Singular:
                self.diagram.notes.append(f"the branch that crosses at {self._at(entry)} was lost")
        self._known.append((node, entry, directions))
        return entry._replace(is_new=True)

    def _entries(self, start: Node, number: int) -> Iterator[Entry]:
        """Those after a node, until the range ends or the branch meets a point that is known."""
        entry, before, told = self._entry(start), start.point, set[str]()
        try:
            for node in self._path.follow(start):
                entry = self._entry(node)
                if start.kind and before is start.point:
                    if self._is_mirror_image(entry):
                        return
                    self._firsts.append(entry)
                entry = self._special(node, entry, before) if node.kind else entry
                for topic in sorted(entry.state.cautions.keys() - told):
                    told.add(topic)
                    text = entry.state.cautions[topic]
                    self.diagram.notes.append(f"on branch {number} from {self._at(entry)}, {text}")
                self._report(number, entry)
                yield entry
                if node.kind and not entry.is_new:
                    return
                before = node.point
        except Stop as reason:
            if before is not start.point or not start.kind:
                self.diagram.notes.append(f"branch {number} ends at {self._at(entry)}: {reason}")
            elif not self._leaves_densities(start):
                what = f"a branch from {self._at(entry)} could not be followed"
                self.diagram.notes.append(f"{what}: {reason}")

    def _leaves_densities(self, start: Node) -> bool:
        """Whether a density would turn negative at once, so that there is no branch that way."""
        equations = self._path.equations
        ahead = start.point + 1e-3 * start.tangent
        return any(
            ahead[equations.parts[name]].min()
            < -1e-6 * equations.sizes(ahead)[equations.parts[name].start]
            for name, field in equations.fields.items()
            if not field.is_signed
        )

    def explore(self, point: Array) -> None:
        path, entries, (first, last) = self._path, self.diagram.entries, self._parameter.ends
        start = Node(point, 0 * point, path.problem.spectrum(point, True))
        entries.append([self._entry(start)])
        with contextlib.suppress(Singular):
            along = np.append(0 * point[:-1], last - first)
            start = start._replace(tangent=path.tangent(point, along))
        if not (
            start.spectrum.is_settled and np.isfinite(start.tangent).all() and start.tangent.any()
        ):
            what = "is degenerate, or its growth rates could not be settled, so no branch leaves it"
            self.diagram.notes.append(f"the state at {self._at(entries[0][0])} {what}")
            return
        for entry in self._entries(start, 0) if point[-1] != last else ():
            entries[0].append(entry)
        # A closed branch has been all the way round by now.
        is_closed = entries[0][-1].kind and not entries[0][-1].is_new
        backwards = start._replace(tangent=-start.tangent)
        for entry in self._entries(backwards, 0) if point[-1] != first and not is_closed else ():
            entries[0].insert(0, entry)
        for node, origin, directions in self._known:  # it grows meanwhile
            while directions and len(entries) < MAX_BRANCHES:
                branch = [origin._replace(is_new=False)]
                for entry in self._entries(node._replace(tangent=directions.pop(0)), len(entries)):
                    entries += [branch] if len(branch) == 1 else []
                    branch.append(entry)
        if left := [self._at(entry) for _, entry, directions in self._known if directions]:
            self.diagram.notes.append(
                f"only {MAX_BRANCHES} branches are followed, and not those from {', '.join(left)}. "
                "A narrower range has fewer"
            )
