"""Run under mpiexec by test_mpi.py: writes the histories of the named cases into a folder."""

import sys
from pathlib import Path

from support import ALL_SCHEMES, GALLERY, ROOT, STUDY_MESHES, SYSTEMS, small_case

import chemorep

DISC = {"mesh": {"file": STUDY_MESHES / "disc0.msh"}, "u": "2 + x + y^2", "v": "2 + x*y"}
CASES = {
    **{
        f"{s}-{m}": small_case(s, method=m)
        for s in ALL_SCHEMES
        for m in ("auto", "picard", "newton")
    },
    **{f"{s}-tiny": small_case(s, cells=[1, 1]) for s in ALL_SCHEMES},
    **{f"{s}-long": small_case(s, step=1.0, end=2.0) for s in ("UVeps", "US0", "UVpos")},
    **{f"{s}-resume": small_case(s) for s in ALL_SCHEMES},
    **{f"{s}-disc-resume": small_case(s, **DISC) for s in ALL_SCHEMES},
    **{f"{s}-adaptive": small_case(s, tolerance=1e-2, end=3.0) for s in ("USeps", "UVany")},
    **{f"{s}-order2-resume": small_case(s, order=2) for s in ("UV", "UVpos")},
    **{f"{s}-huge": small_case(s, step=1e15, end=2e15) for s in ("UVeps", "UVany")},
    "UVany-landing-resume": small_case("UVany", tolerance=1e-4, end=0.02, fields_at=[2e-3]),
    **{
        f"{name}-resume": small_case(method="newton", probes=[[0.52, 0.3]]).vary(
            **{"scheme.file": GALLERY[name]}
        )
        for name in ("upwind_dg", "bdf2", "sav")
    },
    "sav-tiny": small_case(cells=[1, 1]).vary(**{"scheme.file": GALLERY["sav"]}),
    **{path.stem: chemorep.load_case(path) for path in ROOT.glob("tests/reference/taxis-*.toml")},
    **{
        f"{s}-noise-resume": small_case(
            s,
            u="1 + rand()",
            reaction="u*(x - u)",
            sensitivity="-1/(1 + v)",
            tolerance=1e-2,
            periodic="y",
            v="1 + x",
            fields_at=[2e-3],
        )
        for s in ("UV", "UVany")
    },
    "large-resume": small_case("UVany", cells=[72, 60], tolerance=1e-3, fields_at=[2e-3]),
    "adapt-resume": small_case("UVany", adapt=0.03, signal_reaction="1e6*t*exp(-9*(x^2 + y^2))"),
    "UVpos-zeros": small_case("UVpos", u="max(0, x - 0.9)", cells=[30, 3], step=1e-6, end=4e-6),
}
OF_SYSTEMS = {f"system-{name}": chemorep.load_case(path) for name, path in SYSTEMS.items()}
OF_SYSTEMS["system-newton"] = OF_SYSTEMS["system-channel"].vary(method="newton")
OF_SYSTEMS["system-adapt"] = OF_SYSTEMS["system-ball"].vary(cells=[3], adapt=0.003)
OF_SYSTEMS["system-mean"] = OF_SYSTEMS["system-two-signals"].vary(
    periodic="x",
    **{"fields.r.reaction": "n", "fields.r.zero_mean": True, "fields.n.sensitivity.r": 1},
)

if __name__ == "__main__":
    folder, *names = sys.argv[1:]
    del sys.argv[1:]  # PETSc would take them for its own
    for name in names:
        every = None if name.endswith("resume") else 0
        chemorep.run(
            (CASES | OF_SYSTEMS)[name].vary(checkpoint_every=every), Path(folder, name), resume=True
        )
