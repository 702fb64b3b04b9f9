"""The `resonator` command.

Each subcommand is a module here with `add_parser(subparsers)` and `run(args) -> int`. Such a module
imports the numerics inside `run`, so that `--help` and a mistyped option answer at once.
"""

import os
import sys
from collections.abc import Sequence

from resonator.cli.parser import parse
from resonator.cli.status import exit_status
from resonator.parallel.communicator import THREAD_VARIABLES, starting_quickly


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    # Before NumPy loads: BLAS threads would fight the ranks, and starting them takes time.
    if not any(os.environ.get(name) for name in THREAD_VARIABLES):
        os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    # PETSc's handler would answer a closed pipe or a scheduler's SIGTERM with a page of errors.
    os.environ["PETSC_OPTIONS"] = f"-no_signal_handler {os.environ.get('PETSC_OPTIONS', '')}".strip()

    def command() -> int:
        args = parse(sys.argv[1:] if argv is None else argv)
        return args.run(args)

    with starting_quickly():
        return exit_status(command)
