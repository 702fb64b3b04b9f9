"""`resonator doctor`: which engine would run, and how to get the one that is missing."""

import argparse
import platform
import sys
from typing import Any

from resonator import __version__
from resonator.cli import console, options
from resonator.cli.status import DONE


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "doctor",
        help="say which engine would run",
        description="Say which engine would run here, and how to get the one that is missing.",
    )
    options.add_json(parser)


def run(args: argparse.Namespace) -> int:
    import numpy
    import scipy

    from resonator.eigen.engines import diagnose
    from resonator.results.report import labelled

    console.reserve_stdout()
    found = diagnose()
    versions = {
        "resonator": __version__,
        "python": platform.python_version(),
        "numpy": numpy.__version__,
        "scipy": scipy.__version__,
    }
    if args.json:
        console.emit_json({"format": 1, **found, **versions})
        return DONE
    facts = {
        "engine": found["engine"],
        "PETSc": f"not usable: {found['problem']}" if found["problem"] else f"{found['petsc']}, complex",
        "SLEPc": found["slepc"],
        "MUMPS": None if found["problem"] else "yes" if found["mumps"] else "no",
        "MPI": found["mpi"],
        "SciPy": f"{versions['scipy']}, with NumPy {versions['numpy']}",
        "Python": f"{versions['python']}, {sys.executable}",
        "resonator": __version__,
    }
    console.emit(labelled({name: str(text) for name, text in facts.items() if text}))
    if found["advice"]:
        console.emit(f"\n{found['advice']}")
    return DONE
