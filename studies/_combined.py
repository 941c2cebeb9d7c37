"""The verdicts under every combination of the choices, from the summary of the study "readings"."""

from collections import Counter
from collections.abc import Iterator
from functools import lru_cache
from io import StringIO
from typing import Any

import numpy as np
import pandas as pd

from chemorep.harness.end_times import WORDS
from chemorep.problem.catalogue import PAPER_SCHEMES
from chemorep.studies import _choices as choices
from chemorep.studies import _statements as says
from chemorep.studies._choices import CHOICES, TERMS, Reading

JUDGED = {"positivity": [*says.POSITIVITY, says.IMPLIED], "energy": says.ENERGY}
STATEMENTS = [*says.POSITIVITY, *says.ENERGY]
NAMES = [each.name for each in STATEMENTS]


class Stock:
    """The rows of a summary, from which each reading takes its runs."""

    def __init__(self, table: pd.DataFrame, diagonal: str = "right") -> None:
        self._runs: dict[tuple[str, ...], says.Runs] = {}
        for run in says.runs_in(table[table["diagonal"] == diagonal]):
            terms = TERMS if run.row["experiment"] == "energy" else []
            labels = ("experiment", "h_is", "scheme", "interpolated", *terms)
            self._runs.setdefault(tuple(run.row[label] for label in labels), []).append(run)
        self._verdicts: dict[tuple[Any, ...], str] = {}

    def _keys(self, chosen: Reading, experiment: str) -> Iterator[tuple[str, ...]]:
        for scheme in PAPER_SCHEMES:
            terms = choices.terms_in(chosen, scheme) if experiment == "energy" else {}
            start = choices.interpolated_fields(chosen, experiment, scheme)
            yield experiment, chosen["h_is"], scheme, start, *terms.values()

    def runs(self, chosen: Reading, experiment: str) -> says.Runs:
        """None, unless all four schemes were run."""
        found = [self._runs.get(key, []) for key in self._keys(chosen, experiment)]
        return [run for each in found for run in each] if all(found) else []

    def verdicts(self, chosen: Reading) -> dict[str, str]:
        """By the name of the statement; empty for one whose experiment was not run."""
        found = {}
        for experiment, statements in JUDGED.items():
            less = chosen["less"] if experiment == "energy" else ""
            runs, keys = self.runs(chosen, experiment), tuple(self._keys(chosen, experiment))
            for each in statements:
                if (key := (each.name, less, keys)) not in self._verdicts:
                    self._verdicts[key] = WORDS[int(each.test(runs, less))] if runs else ""
                found[each.name] = self._verdicts[key]
        return found


def window_of_signs(runs: says.Runs) -> str:
    """The last steps with which UV and UVeps have had a source, but USeps and US0 not yet."""
    if not runs or any(run.row["status"] != "finished" for run in runs):
        return ""
    opens, closes = (
        says.column(says.of(runs, *schemes), "first_positive_step").fillna(np.inf)
        for schemes in (("UV", "UVeps"), choices.SIGMA_SCHEMES)
    )
    if opens.max() >= closes.min():
        return "none"
    last = "the end" if np.isinf(closes.min()) else f"{closes.min() - 1:.0f}"
    return f"{opens.max():.0f} to {last}"


def every_verdict(table: pd.DataFrame) -> pd.DataFrame:
    """A row for each reading. Many claims ask for the same rows, so they are judged once."""
    return _judged(table[table["diagonal"] == "right"].to_csv(index=False)).copy()


@lru_cache(maxsize=4)
def _judged(rows: str) -> pd.DataFrame:
    stock = Stock(pd.read_csv(StringIO(rows)))
    return pd.DataFrame(each | stock.verdicts(each) for each in choices.every_reading())


def plain_answer(verdicts: pd.DataFrame, name: str) -> str:
    """The best and the worst verdict, and the topics of which each alone can turn one into the
    other."""
    seen = [word for word in ("holds", "undecided", "fails") if (verdicts[name] == word).any()]
    if len(seen) < 2:
        return f"always {seen[0]}" if seen else "not run"
    extremes = pd.DataFrame({word: verdicts[name] == word for word in (seen[0], seen[-1])})
    topics = []
    for topic in dict.fromkeys(choice.topic for choice in CHOICES.values()):
        others = [verdicts[other] for other, choice in CHOICES.items() if choice.topic != topic]
        if extremes.groupby(others).any().all(axis=1).any():
            topics.append(topic)
    return f"{seen[0]} or {seen[-1]}, depending on: {', '.join(topics) or 'several choices'}"


def tally(verdicts: pd.Series) -> str:
    counts = Counter(verdicts)
    words = ("holds", "fails", "undecided")
    return ", ".join(f"{word} {counts[word]}" for word in words if counts[word]) or "not run"


def keeping_to_text(verdicts: pd.DataFrame) -> pd.DataFrame:
    return verdicts[~verdicts.apply(choices.departs_from_text, axis=1)]


def best_fits(verdicts: pd.DataFrame) -> list[Reading]:
    """All in which the most statements hold; first those with the fewest changes."""
    holding = verdicts[NAMES].eq("holds").sum(axis=1)
    found = verdicts.loc[holding == holding.max(), list(CHOICES)].to_dict("records")
    return sorted(found, key=lambda each: len(choices.changes_in(each)))
