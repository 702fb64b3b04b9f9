"""`resonator serve`: stay up and answer requests on stdin."""

import argparse
import io
import sys
from typing import Any

from resonator.cli import console, options
from resonator.cli.status import DONE

_DESCRIPTION = """\
Answer one line of JSON on stdout for each on stdin, until the input ends. No port is opened.

  request  {"id": ..., "job": {...}}       the job as in a job file
  answer   {"id": ..., "result": {...}}    as from `resonator solve --json`
       or  {"id": ..., "error": "..."}

A job with a "scattering" table also gets the keys of `resonator scatter --json` in its result."""

_EXAMPLES = """\
examples:
  resonator serve < requests.jsonl > answers.jsonl
  python make_requests.py | mpirun -n 4 resonator serve"""


def add_parser(subparsers: Any) -> None:
    parser = subparsers.add_parser(
        "serve",
        help="stay up and answer jobs given as JSON lines",
        description=_DESCRIPTION,
        epilog=_EXAMPLES,
    )
    options.add_engine(parser)


def run(args: argparse.Namespace) -> int:
    from resonator.solving.serve import serve

    console.reserve_stdout()
    with options.open_solver(args) as solver:
        serve(solver, sys.stdin.buffer if sys.stdin else io.BytesIO(), console.emit_json)
    return DONE
