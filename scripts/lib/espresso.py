"""From an input of pw.x to the cube of its potential."""

import shutil
import subprocess
from pathlib import Path

PP = """\
&inputpp
  prefix = '{name}', outdir = 'scratch', filplot = 'scratch/{name}.plot', plot_num = 1
/
&plot
  iflag = 3, output_format = 6, fileout = '{name}.cube'
/
"""


def installed() -> bool:
    return bool(shutil.which("pw.x") and shutil.which("pp.x"))


def make_cube(folder: Path, name: str, pw: str) -> None:
    """Write NAME.cube. The input `pw` must have that name as its prefix, and 'scratch' as its outdir."""
    for program, text in ("pw.x", pw), ("pp.x", PP.format(name=name)):
        source = folder / f"{name}.{program[:2]}.in"
        source.write_text(text)
        with source.with_suffix(".out").open("w") as log:
            if subprocess.run([program, "-in", source.name], cwd=folder, stdout=log).returncode:
                raise SystemExit(f"{program} failed: see {log.name}")
