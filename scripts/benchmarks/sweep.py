"""Time a sweep on one rank, on two, and as a shell loop over `resonator solve`; watch `serve`'s memory.

    .venv/bin/python scripts/benchmarks/sweep.py

All times are those of whole processes. The sweeps save every point; the loop only prints.
Needs two idle cores.
"""

import argparse
import json
import shlex
import subprocess
import sys
import tempfile
import tomllib

import numpy as np
import psutil
from processes import CONFIGS, ENVIRONMENT, RESONATOR, run

JOB = CONFIGS / "sweep.toml"
KEY = "potential.parameters.a"


def energies(results: list[dict]) -> np.ndarray:
    return np.array([complex(state["re"], state["im"]) for result in results for state in result["states"]])


def time_sweep(depths: list[float], ranks: int) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        options = ["-o", folder, "--json", "--quiet", "--set", f"sweep.{KEY}={depths}"]
        done = run([*RESONATOR, "sweep", str(JOB), *options], ranks)
    return done.seconds, energies(json.loads(done.output)["points"])


def time_loop(depths: list[float]) -> tuple[float, np.ndarray]:
    solve = shlex.join([*RESONATOR, "solve", str(JOB), "--json", "--quiet"])
    loop = f'for a; do {solve} --set {KEY}="$a" 2>/dev/null || exit; done'
    done = run(["sh", "-c", loop, "loop", *map(str, depths)])
    return done.seconds, energies([json.loads(line) for line in done.output.splitlines()])


def serve_memory(requests: int) -> tuple[float, float]:
    """Resident megabytes after a tenth of the requests, and after all. No two requests are the same."""
    job = tomllib.loads(JOB.read_text())
    del job["sweep"]
    sizes, pipe = [], subprocess.PIPE
    with subprocess.Popen(
        [*RESONATOR, "serve"], env=ENVIRONMENT, stdin=pipe, stdout=pipe, text=True
    ) as server:
        for number, depth in enumerate(np.linspace(0.3, 1.5, requests).tolist()):
            job["potential"]["parameters"]["a"] = depth
            print(json.dumps({"id": number, "job": job}), file=server.stdin, flush=True)
            if "result" not in (answer := json.loads(server.stdout.readline())):
                sys.exit(f"serve answered {answer}")
            sizes.append(psutil.Process(server.pid).memory_info().rss / 1e6)
    return sizes[requests // 10 - 1], sizes[-1]


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--points", type=int, default=100, help="of the sweep")
    parser.add_argument("--requests", type=int, default=1000, help="to serve; at least 10")
    args = parser.parse_args()
    if args.points < 2 or args.requests < 10:
        parser.error("use at least 2 points and 10 requests")

    depths = np.linspace(0.3, 1.5, args.points).tolist()
    (one, alone), (two, shared), (loop, single) = (
        time_sweep(depths, 1),
        time_sweep(depths, 2),
        time_loop(depths),
    )
    if not len(alone) == len(shared) == len(single):
        sys.exit(f"the three runs found {len(alone)}, {len(shared)} and {len(single)} states")
    difference = max(abs(alone - single).max(), abs(shared - single).max())
    print(f"{args.points} points, {len(single)} states, equal to {difference:.0e} in all three runs")
    print(f"shell loop        {loop:7.2f} s")
    print(f"sweep, one rank   {one:7.2f} s   {loop / one:.2f} times as fast as the loop (target 10)")
    print(f"sweep, two ranks  {two:7.2f} s   {loop / two:.2f} times as fast as the loop")
    print(f"                              {one / two:.2f} times as fast as one rank (target 1.8)", flush=True)
    early, late = serve_memory(args.requests)
    print(
        f"serve: {early:.1f} MB after {args.requests // 10} requests, {late:.1f} MB after {args.requests}: "
        f"{late / early:.3f} times as much (target at most 1.1)"
    )


if __name__ == "__main__":
    main()
