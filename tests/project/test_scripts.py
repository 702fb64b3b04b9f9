"""The scripts that set up, run and sweep."""

import json
import os
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[2] / "scripts"
CONFIGS = SCRIPTS.parent / "configs"
SMALL = ["--set", "grid.spacing=0.2", "--set", "scaling.thetas=[0.3]", "--set", "window.imag=[-0.1, 0.01]"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["setup", "--petsc", "real"], "--petsc is debian, found, pypi or none"),
        (["setup", "--python"], "--python needs a value"),
        (["setup", "--python", "/no/such/python"], "does not name a Python"),
        (["setup", "--petsc=debian", f"--python={sys.executable}"], "leave out --python"),
        (["setup", "--pypi"], "unknown argument --pypi"),
        (["docs", "--pdf"], "unknown argument --pdf"),
        (["docs", "here", "there"], "one folder at most"),
        (["run"], "name a job file"),
        (["run", "job.toml", "-n"], "-n needs a number"),
        (["run", "-n", "0", "job.toml"], "-n needs a number"),
    ],
)
def test_a_bad_argument_is_refused_before_anything_is_installed(run_command, tmp_path, words, message):
    done = run_command(SCRIPTS / words[0], *words[1:], env={"RESONATOR_VENV": str(tmp_path / "venv")})
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert not (tmp_path / "venv").exists()


def test_setup_leaves_a_folder_of_other_files_alone(run_command, tmp_path):
    (tmp_path / "notes").touch()
    done = run_command(SCRIPTS / "setup", "--venv", tmp_path)
    assert done.returncode == 2 and "neither empty nor a virtual environment" in done.stderr
    assert os.listdir(tmp_path) == ["notes"]


@pytest.mark.skipif(
    not Path(sys.prefix, "setup/done").exists(), reason="needs an environment from scripts/setup"
)
@pytest.mark.parametrize("ranks", [1, pytest.param(3, marks=pytest.mark.petsc)])
def test_run_prints_only_the_result_from_any_folder(run_command, ranks):
    words = ["sweep.toml", "-n", ranks, "--json", "--set", "potential.parameters.a=0.8", *SMALL]
    done = run_command(SCRIPTS / "run", *words, cwd=CONFIGS, env={"RESONATOR_VENV": sys.prefix})
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["ranks"], result["states"][2]["re"]) == (ranks, pytest.approx(1.3272, abs=1e-4))
    assert "installing" not in done.stderr


def test_the_sweep_example_prints_a_block_for_each_track(run_python, tmp_path):
    done = run_python(SCRIPTS / "sweep_example.py", tmp_path, "--count", 4)
    assert done.returncode == 0, done.stderr
    lowest = [
        [float(word) for word in line.split()] for line in done.stdout.split("\n\n")[0].splitlines()[1:]
    ]
    assert [row[0] for row in lowest] == [0.3, 0.7, 1.1, 1.5]
    assert lowest[0][1] == pytest.approx(0.176347, abs=1e-6) and lowest[0][2] > 0 and lowest[-1][2] == 0


def test_the_slurm_example_queues_itself_again_when_its_time_is_nearly_up(run_command, tmp_path):
    for name, body in {
        "srun": 'echo "srun $*"; sleep 0.3; kill -USR1 $PPID; sleep 0.3',
        "scontrol": 'echo "$*"',
    }.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
        (tmp_path / name).chmod(0o755)
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}", "SLURM_JOB_ID": "7", "RESONATOR_VENV": "/env"}
    done = run_command(SCRIPTS / "slurm_sweep.sh", "job.toml", "scan", "--retry", env=env)
    assert done.stdout.splitlines() == [
        "srun --kill-on-bad-exit=1 /env/bin/resonator sweep job.toml -o scan --retry",
        "requeue 7",
    ]
