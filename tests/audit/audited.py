"""Audit files for the test code, with bugs planted in a copy of it."""

import json
import sys
from pathlib import Path

from chemorep.audit import audit_code

SOURCE = Path(__file__).with_name("finite_volumes.py").read_text()
EXPLICIT = "0.2*h^2/(max(diffusivity, signal_diffusivity) + abs(sensitivity)*max_v/10)"


def audit_file(folder, options="", bug=(), model=(), **code):
    """`bug` has pairs of a text of the code and what replaces it."""
    source = SOURCE
    for right, wrong in dict(bug).items():
        assert source.count(right) == 1, right
        source = source.replace(right, wrong)
    (folder / "code_under_audit.py").write_text(source)
    words = options.split()
    usual = {
        "command": [sys.executable, "code_under_audit.py", "{problem}", "{result}", *words],
        "order_in_space": 1 if "upwind" in words else 2,
        "order_in_time": 2 if {"heun", "midpoint"} & set(words) else 1,
        "periodic": "periodic" in words,
        "values": "averages" if "averages" in words else "points",
        "largest_step": None if {"implicit", "midpoint"} & set(words) else EXPLICIT,
    }
    sections = {"model": {"p": 1, "sensitivity": -1} | dict(model), "code": usual | code}
    lines = []
    for name, keys in sections.items():
        lines += [
            f"[{name}]",
            *(f"{k} = {json.dumps(v)}" for k, v in keys.items() if v is not None),
        ]
    (folder / "audit.toml").write_text("\n".join(lines))
    return folder / "audit.toml"


def audited(folder, *arguments, **keys):
    return audit_code(audit_file(folder, *arguments, **keys), folder / "out", jobs=1)


def missed(table):
    return dict(table.query("verdict != 'holds'")[["claim", "verdict"]].to_numpy())
