"""The command line, from words to a subcommand and its arguments."""

import argparse
from collections.abc import Sequence
from typing import Any, NoReturn

from resonator import __version__
from resonator.cli import console, inspect, saved, solving
from resonator.messages.errors import InputError
from resonator.messages.text import closest

_CURVES = (solving.scatter, solving.absorb, solving.ldos)
_ON_JOBS = (solving.solve, *_CURVES, solving.sweep, solving.serve, solving.scale)
COMMANDS = (*_ON_JOBS, inspect.inspect, saved.plot, saved.export, inspect.doctor)

_EXAMPLES = """\
examples:
  resonator solve job.toml                      the states, as a table
  resonator solve job.toml -o out --json        as JSON, and saved with wavefunctions
  resonator scatter job.toml                    transmission, phase shifts, cross sections
  resonator absorb job.toml                     photoabsorption and its lines
  resonator ldos job.toml -o out                the local density of states
  resonator plot out                            pictures of what was saved
  mpirun -n 4 resonator sweep job.toml -o scan  every point of [sweep]
  resonator inspect potential.cube              how a file is read
  resonator solve --help                        more on one command

exit status: 0 done, 2 bad input or missing engine, 3 done in part"""


class _Parser(argparse.ArgumentParser):
    """Prints once on any number of ranks, and reports a mistake like any other bad input."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message} (see `{self.prog} --help`)")

    def print_help(self, file: Any = None) -> None:
        console.emit(self.format_help().rstrip())


def _suggestion(word: str, known: Sequence[str]) -> str:
    close = closest(word.partition("=")[0], known)
    return f"; did you mean {close}?" if close else ""


def parse(words: Sequence[str]) -> argparse.Namespace:
    """The arguments, with the subcommand's `run`, and with what follows `--` as `petsc_options`."""
    end = words.index("--") if "--" in words else len(words)
    description = "Bound states and resonances of numerical potentials, by complex scaling."
    parser = _Parser(prog="resonator", description=description, epilog=_EXAMPLES)
    parser.add_argument("--version", action="store_true", help="show the version and exit")
    subparsers = parser.add_subparsers(title="commands", dest="command", metavar="COMMAND")
    for add_command in COMMANDS:
        add_command(subparsers)
    names = list(subparsers.choices)
    if words and not words[0].startswith("-") and words[0] not in names:
        hint = _suggestion(words[0], names) or f"; the commands are {', '.join(names)}"
        parser.error(f"unknown command {words[0]!r}{hint}")

    args, unknown = parser.parse_known_args(words[:end])
    args.petsc_options = tuple(words[end + 1 :])
    chosen = subparsers.choices.get(args.command, parser)
    if unknown:
        hint = _suggestion(unknown[0], [word.strip("[],") for word in chosen.format_usage().split()])
        if not hint and "engine" in args and unknown[0].startswith("-") and "_" in unknown[0]:
            hint = "; PETSc options go after `--`"
        chosen.error(f"unknown argument {unknown[0]!r}{hint}")
    if args.version:
        console.emit(f"resonator {__version__}")
        parser.exit()
    if args.command is None:
        parser.error(f"name a command: {', '.join(names)}")
    if args.petsc_options and "engine" not in args:
        chosen.error(f"{args.command} takes no PETSc options after `--`")
    return args
