"""Compute the tables of tests/reference again, and compare them with the committed ones."""

import argparse
import sys

import pandas as pd

from . import comparison
from .cases import read_case
from .histories import history
from .summaries import SUMMARIES, summary


def recompute(name, folder):
    """The table, its difference from the committed one, and the difference that is allowed."""
    path = folder / f"{name}.csv"
    committed = pd.read_csv(path) if path.exists() else None
    if name in SUMMARIES:
        found = summary(name, committed)
        return found, comparison.summary_difference(found, committed), comparison.SUMMARY_TOLERANCE
    found = history(read_case(path.with_suffix(".toml")))
    if committed is None:
        return found, float("inf"), comparison.HISTORY_TOLERANCE
    difference = comparison.history_difference(found, committed)
    return found.filter(committed.columns), difference, comparison.HISTORY_TOLERANCE


def main(arguments=None, folder=comparison.REFERENCE):
    parser = argparse.ArgumentParser(prog="make references ARGS=", description=__doc__)
    parser.add_argument("names", nargs="*", help="such as steep-US0; by default every history")
    parser.add_argument("--summaries", action="store_true", help="also paper-* and readings-*")
    parser.add_argument("--write", action="store_true", help="overwrite the tables that differ")
    options = parser.parse_args(arguments)
    histories = sorted(path.stem for path in folder.glob("*.toml"))
    if unknown := [name for name in options.names if name not in [*histories, *SUMMARIES]]:
        parser.error(f"{folder} has no case file {unknown[0]}.toml")
    names = [*(options.names or histories), *(SUMMARIES if options.summaries else ())]
    differing = 0
    for name in names:
        try:
            found, difference, allowed = recompute(name, folder)
        except ValueError as error:
            parser.error(f"{name}: {error}")
        if difference <= allowed:
            verdict = "agrees"
        elif options.write:
            found.to_csv(folder / f"{name}.csv", index=False, float_format="%.12g")
            verdict = "written"
        else:
            differing += 1
            verdict = f"DIFFERS by more than {allowed:g}"
        print(f"{name:<22}{difference:9.1e}  {verdict}", flush=True)
    print(f"{differing} of {len(names)} tables differ from their files.")
    return 1 if differing else 0


if __name__ == "__main__":
    sys.exit(main())
