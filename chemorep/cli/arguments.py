"""The commands and their flags."""

import argparse
from pathlib import Path

from chemorep.environment import VERSION


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="chemorep",
        description="Verify finite element schemes for chemotaxis.",
        epilog="Exit status: 0 done; 1 a step did not converge or a verdict changed; 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"chemorep {VERSION}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)

    def command(
        handler: str, summary: str, jobs: bool = False, scheme: bool = False
    ) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            handler.split(".")[1].rstrip("_"), help=summary, description=summary
        )
        sub.set_defaults(handler=handler)
        if jobs:
            sub.add_argument("--jobs", type=int, metavar="N", help="processes (default: all cores)")
        if scheme:
            sub.add_argument(
                "--scheme", metavar="FILE.py", help="your own scheme, or a built-in name"
            )
        return sub

    def case_arguments(sub: argparse.ArgumentParser) -> None:
        sub.add_argument("case", type=Path, metavar="CASE.toml")
        sub.add_argument(
            "--set",
            action="append",
            default=[],
            metavar="KEY=VALUE",
            help="change a key of the case, as in p=1.2 or scheme=UVany; may be repeated",
        )

    sub = command("cases.new", "write a commented case file")
    sub.add_argument("case", type=Path, nargs="?", metavar="CASE.toml")
    sub.add_argument("--audit", action="store_true", help="write an audit file, not a case")

    sub = command("cases.run", "run one simulation; also under mpiexec", scheme=True)
    case_arguments(sub)
    sub.add_argument("--out", type=Path, metavar="DIR", required=True, help="the run folder")
    sub.add_argument("--resume", action="store_true", help="carry on from the last checkpoint")
    sub.add_argument(
        "--from", dest="start", type=Path, metavar="RUN", help="start from that run's last fields"
    )

    sub = command(
        "cases.sweep", "run a case for every combination of values", jobs=True, scheme=True
    )
    case_arguments(sub)
    sub.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="for summary.csv and runs/"
    )
    sub.add_argument(
        "--vary",
        action="append",
        required=True,
        metavar="KEY=A,B,...",
        help="a key and its values, as in p=1.2,1.5 or cells=[8,8],[16,16]; may be repeated",
    )

    sub = command("plots.plot", "draw a run, a sweep, or a comparison of runs")
    sub.add_argument("runs", type=Path, nargs="+", metavar="DIR")
    sub.add_argument(
        "--out", type=Path, metavar="FILE", help="for one figure (default: all that apply, in DIR)"
    )
    sub.add_argument("--figure", choices=("summary", "fields", "histories", "results"))
    sub.add_argument("--format", choices=("png", "pdf", "svg"), help="default: png")
    for flag, what in (
        ("--columns", "those of the history to draw, as in max_u,mass"),
        ("--fields", "those to draw, as in u"),
        ("--times", "those of the stored fields to draw, as in 0,0.5,2"),
    ):
        sub.add_argument(flag, action="append", default=[], metavar="A,B,...", help=what)
    sub.add_argument("--x", metavar="NAME", help="the column or swept name along the x axis")
    for flag in ("--xscale", "--yscale"):
        sub.add_argument(flag, choices=("linear", "log"), help="default: whichever shows more")
    sub.add_argument(
        "--animate", action="store_true", help="a GIF of the fields (default: DIR/animation.gif)"
    )
    sub.add_argument("--mesh", action="store_true", help="draw the mesh over the last field, in 2D")

    sub = command("stationary.steady", "find a stationary state and its stability", scheme=True)
    case_arguments(sub)
    sub.add_argument("--out", type=Path, metavar="DIR", required=True, help="for all results")
    sub.add_argument(
        "--from", dest="start", type=Path, metavar="RUN", help="look near that run's last fields"
    )
    sub.add_argument(
        "--follow",
        action="append",
        metavar="NAME=A:B",
        help="draw the bifurcation diagram for a constant or coefficient, as in c=10:30",
    )

    sub = command(
        "cases.converge",
        "refine a case in space and time, and say how accurate its results are",
        jobs=True,
        scheme=True,
    )
    case_arguments(sub)
    sub.add_argument(
        "--out", type=Path, metavar="DIR", required=True, help="for the table, figure and runs/"
    )
    sub.add_argument(
        "--levels", type=int, default=3, metavar="N", help="mesh and step sizes (default: 3)"
    )

    sub = command(
        "cases.verify",
        "orders of convergence of a case with an [exact] solution",
        jobs=True,
        scheme=True,
    )
    case_arguments(sub)
    sub.add_argument("--over", choices=("space", "time"), default="space", help="what to refine")
    sub.add_argument("--levels", type=int, default=4, metavar="N", help="default: 4")
    sub.add_argument(
        "--out", type=Path, metavar="DIR", help="keep the runs and the full table here"
    )

    sub = command(
        "studies.check",
        "search for counterexamples to a scheme's promises, and test its orders",
        jobs=True,
    )
    sub.add_argument("scheme", metavar="NAME|FILE.py")
    sub.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="hold a key fixed in every run, as in p=2 or v_degree=2; may be repeated",
    )
    sub.add_argument(
        "--out", type=Path, metavar="DIR", help="for counterexamples (default: a temporary folder)"
    )

    sub = command("audits.audit", "test a code in any language, and name a wrong term", jobs=True)
    sub.add_argument("file", type=Path, metavar="AUDIT.toml")
    sub.add_argument("--out", type=Path, metavar="DIR", required=True, help="for verdicts and runs")
    stage = sub.add_mutually_exclusive_group()
    stage.add_argument("--write", action="store_true", help="only write the problems, to run later")
    stage.add_argument("--judge", action="store_true", help="only judge the results in DIR")

    sub = command(
        "studies.study", "run a study; under mpiexec, over the ranks", jobs=True, scheme=True
    )
    sub.add_argument("study", metavar="NAME|FILE.py|all")
    sub.add_argument("--out", type=Path, metavar="DIR", help="default: results/NAME")
    sub.add_argument(
        "--quick", action="store_true", help="a small version, into results/NAME/quick"
    )
    sub.add_argument(
        "--redraw", action="store_true", help="compute nothing: use stored runs of any version"
    )

    sub = command("studies.report", "write one HTML page from all results")
    sub.add_argument("--results", type=Path, default=Path("results"), metavar="DIR")
    sub.add_argument("--out", type=Path, metavar="FILE", help="default: DIR/report.html")

    sub = command(
        "studies.regression", "compute studies afresh and compare with the results", jobs=True
    )
    sub.add_argument("studies", nargs="*", metavar="NAME|FILE.py", help="default: all")
    sub.add_argument("--results", type=Path, default=Path("results"), metavar="DIR")
    sub.add_argument(
        "--record", action="store_true", help="write the baseline, in place of comparing"
    )

    command("studies.list_", "name the schemes and the studies")
    command("doctor.doctor", "check the installation and say how to mend it")
    return parser
