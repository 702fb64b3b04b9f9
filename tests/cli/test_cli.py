"""The commands, run as a user runs them."""

import json
import os
import re
import signal
from dataclasses import replace
from subprocess import CompletedProcess

import numpy as np
import pytest

import resonator
from resonator.cli import main
from resonator.formats import write_field
from resonator.formats.field import FileAtom

JOB = """
[potential]
formula = "(x**2/2 - a) * exp(-0.1 * x**2)"
parameters = { a = 0.8 }
[grid]
length = 50.0
spacing = 0.2
[scaling]
thetas = [0.3]
[[window]]
real = [-0.5, 1.5]
imag = [-0.1, 0.01]
"""
COMMANDS = ("solve", "scatter", "sweep", "serve", "scale", "inspect", "plot", "export", "doctor")
RESONANCE = 1.327197072677 - 0.015447318781j

# The command, with a fault injected around the real solve.
WITH_FAULT = """
import signal, sys
from resonator.cli import main
from resonator.messages.errors import InputError, SolverError
from resonator.solving.solver import Solver

def with_fault(real):
    def solve(self, *args, **kwargs):
        {before}
        result = real(self, *args, **kwargs)
        {after}
        return result
    return solve
Solver.solve, Solver.solve_in_pieces = map(with_fault, (Solver.solve, Solver.solve_in_pieces))
sys.exit(main())
"""


def with_fault(before="pass", after="pass"):
    return WITH_FAULT.format(before=before, after=after)


@pytest.fixture
def job(tmp_path):
    (tmp_path / "job.toml").write_text(JOB)
    return tmp_path / "job.toml"


@pytest.fixture
def run_here(run_cli, capsys, monkeypatch):
    """As `run_cli`, but on one rank in this process, which spares the start of another."""

    def run_here(*words, cwd=".", ranks=1):
        if ranks > 1:
            return run_cli(*words, cwd=cwd, ranks=ranks, timeout=60)
        monkeypatch.chdir(cwd)
        monkeypatch.setenv("PETSC_OPTIONS", "")
        return CompletedProcess(words, main(list(map(str, words))), *capsys.readouterr())

    return run_here


def the_error(done, status=2):
    """The one message of a command that failed as it should."""
    assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
    (message,) = re.findall(r"^resonator: error.*", done.stderr, re.MULTILINE)
    return message


def test_help_has_examples_and_loads_no_numerics(run_python):
    done = run_python(
        "import sys; from resonator.cli import main; main(['--help'])\n"
        "sys.exit(str({'numpy', 'mpi4py', 'petsc4py', 'h5py', 'matplotlib', 'tqdm'} & set(sys.modules)))"
    )
    assert done.stderr.strip() == "set()"
    assert "examples:" in done.stdout and all(f"    {name} " in done.stdout for name in COMMANDS)


def test_a_plain_solve_prints_a_table_and_loads_no_extras(run_python, job):
    done = run_python(
        "import sys; from resonator.cli import main; main()\n"
        "extras = {'h5py', 'matplotlib', 'tqdm', 'scipy.interpolate', 'resonator.bases.elements.volume'}\n"
        "sys.exit(str(extras & set(sys.modules)))",
        *("solve", job, "--engine", "scipy"),
    )
    assert done.stderr.strip().endswith("set()")
    assert "SciPy on 1 rank" in done.stdout and "similarity: " in done.stdout and "hartree" in done.stdout
    rows = [line.split() for line in done.stdout.splitlines()[-3:]]
    assert [row[1] for row in rows] == ["bound", "resonance", "resonance"]
    assert complex(float(rows[2][2]), float(rows[2][3])) == pytest.approx(RESONANCE, abs=1e-6)


@pytest.mark.parametrize("ranks", [1, 2])
def test_solve_prints_what_it_saves_and_keeps_other_results(run_here, job, tmp_path, ranks):
    out = tmp_path / "out"
    done = run_here("solve", job, "--json", "-o", out, "--set", "window.0.real=[1.0, 1.5]", ranks=ranks)
    printed = json.loads(done.stdout)
    assert done.returncode == 0 and printed["ranks"] == ranks
    assert printed.items() <= json.loads((out / "result.json").read_text()).items()
    (state,) = resonator.load(out).states
    assert state.energy == pytest.approx(RESONANCE, abs=1e-6) and state.wavefunction is not None

    refused = run_here("solve", job, "-o", out)
    assert "--force" in the_error(refused) and refused.stdout == ""
    assert run_here("solve", job, "-o", out, "--force", "--engine", "scipy").returncode == 0
    assert len(resonator.load(out).states) == 3


@pytest.mark.petsc
def test_petsc_options_take_effect_and_leave_the_json_alone(run_cli, job):
    done = run_cli("solve", job, "--json", "--", "-eps_view", "-log_view", ranks=2)
    assert len(json.loads(done.stdout)["states"]) == 3
    assert "EPS Object" in done.stderr and "Performance Summary" in done.stderr


@pytest.mark.parametrize(
    ("words", "ranks", "cause"),
    [
        ("", 1, "name a command"),
        ("slove job.toml", 1, "did you mean solve?"),
        ("solve", 3, "JOB"),
        ("solve job.toml --jsno", 1, "did you mean --json?"),
        ("solve job.toml -eps_view", 1, "go after `--`"),
        ("solve missing.toml", 1, "missing.toml"),
        ("solve job.toml --set grid.spcing=0.1", 1, "spacing"),
        ("solve job.toml --set grid.spacing=1e-10", 1, "memory"),
        ("solve job.toml --engine scipy", 2, "one process"),
        ("solve job.toml -o job.toml/out", 1, "not a folder"),
        ("scale job.toml --theta nan -o v.npy", 1, "--theta"),
        ("scale job.toml --theta 2 -o v.npy", 1, "angle"),
        ("scale job.toml --theta 0.3 -o nowhere/v.npy", 1, "nowhere"),
        ("scale job.toml --theta 0.3 -o v.xyz", 1, ".npz"),
        ("inspect missing.cube", 1, "missing.cube"),
        ("export .", 1, "result.json"),
        ("doctor -- -log_view", 1, "no PETSc options"),
    ],
)
def test_bad_input_is_one_message(run_here, job, words, ranks, cause):
    done = run_here(*words.split(), ranks=ranks, cwd=job.parent)
    assert cause in the_error(done) and done.stdout == ""
    assert os.listdir(job.parent) == ["job.toml"] and job.read_text() == JOB


def test_bad_input_is_one_message_on_several_ranks(run_python, job, tmp_path):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/result.json").write_text('{"fingerprint": "of another job"}')
    causes = {
        "missing.toml": "missing.toml",
        "job.toml --set grid.spacing=1e-10": "memory",
        "job.toml -o job.toml/out": "not a folder",
        "job.toml -o other": "--force",
    }
    code = """
import sys
from resonator.cli import main
(status,) = {main(["solve", *words.split()]) for words in sys.argv[1:]}
sys.exit(status)
"""
    done = run_python(code, *causes, ranks=2, cwd=tmp_path, timeout=60)
    assert (done.returncode, done.stdout) == (2, "") and "Traceback" not in done.stderr, done.stderr
    messages = re.findall(r"^resonator: error.*", done.stderr, re.MULTILINE)
    assert all(cause in message for cause, message in zip(causes.values(), messages, strict=True))
    assert sorted(os.listdir(tmp_path)) == ["job.toml", "other"]


def test_a_result_that_cannot_be_saved_is_still_printed(run_python, job, tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    done = run_python(with_fault(after=limit), "solve", job, "--json", "-o", tmp_path / "out", ranks=2)
    assert "not saved" in the_error(done) and len(json.loads(done.stdout)["states"]) == 3
    assert os.listdir(tmp_path / "out") == []


@pytest.mark.parametrize(
    ("words", "module", "saved"),
    [
        (["solve"], "results", "result.json"),
        (["scatter", "--set", "scattering.energies=[1.0]"], "scattering", "scattering.json"),
    ],
)
def test_an_answer_that_cannot_be_worded_is_still_saved(run_here, job, monkeypatch, words, module, saved):
    monkeypatch.setattr(f"resonator.{module}.report.labelled", lambda _: 1 / 0)
    done = run_here(*words, job, "-o", job.parent, "--engine", "scipy")
    assert done.returncode == 1 and (job.parent / saved).is_file()


def test_an_incomplete_result_is_printed_with_its_warning(run_here, job, monkeypatch):
    spoilt = replace(resonator.solve(job, engine="scipy"), complete=False, warnings=("look out",))
    monkeypatch.setattr(resonator.Solver, "solve", lambda *_, **__: spoilt)
    done = run_here("solve", job, "--json", "--engine", "scipy")
    assert done.returncode == 3 and len(json.loads(done.stdout)["states"]) == 3
    assert "resonator: warning: look out\n" in done.stderr


def test_a_solver_error_is_one_message(run_python, job):
    done = run_python(with_fault("raise SolverError('no pivot')"), "solve", job, ranks=2)
    assert the_error(done, 3) == "resonator: error: no pivot"


def test_a_fault_on_one_rank_ends_the_job(run_python, job):
    done = run_python(with_fault("1 / (self.mpi.rank - 1)"), "solve", job, ranks=2, timeout=60)
    assert done.returncode == 1
    assert "internal error on rank 1" in done.stderr and "ZeroDivisionError" in done.stderr


def test_ctrl_c_is_quiet(run_python, job):
    # A suite that runs in a shell's background inherits an ignored SIGINT.
    ctrl_c = "signal.signal(signal.SIGINT, signal.default_int_handler); signal.raise_signal(signal.SIGINT)"
    done = run_python(with_fault(ctrl_c), "solve", job)
    assert (done.returncode, done.stdout, done.stderr) == (128 + signal.SIGINT, "", "")


def test_a_closed_pipe_is_quiet_and_the_result_is_saved(start_cli, job, tmp_path):
    with start_cli("solve", job, "-q", "-o", tmp_path / "out", "--set", "window.0.real=[1, 1.5]") as child:
        child.stdout.close()
        assert (child.stderr.read(), child.wait(60)) == ("", 141)
    assert len(resonator.load(tmp_path / "out").states) == 1


@pytest.mark.parametrize("ranks", [1, 2])
def test_scale_writes_the_continued_potential(run_here, tmp_path, ranks):
    (tmp_path / "job.toml").write_text(JOB.partition("[scaling]")[0])
    done = run_here("scale", "job.toml", "--theta", 0.2, "-o", "v.npy", ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0 and done.stdout.count("wrote v.npy") == 1
    z = np.linspace(-25, 25, 251) * np.exp(0.2j)
    assert np.load(tmp_path / "v.npy") == pytest.approx((z**2 / 2 - 0.8) * np.exp(-0.1 * z**2), abs=1e-5)


def test_scale_does_not_overwrite_its_own_input(run_here, tmp_path):
    (tmp_path / "job.toml").write_text('[potential]\nfile = "v.dat"')
    (tmp_path / "v.dat").write_text("0 1")
    assert "an input" in the_error(run_here("scale", "job.toml", "--theta", 0.2, "-o", "v.dat", cwd=tmp_path))
    assert (tmp_path / "v.dat").read_text() == "0 1"


def test_a_scaled_cube_keeps_the_atoms_of_its_source(run_here, tmp_path):
    x = np.linspace(-8, 8, 41)
    bump = -np.exp(-(x[:, None, None] ** 2 + x[:, None] ** 2 + x**2) / 2)
    write_field(tmp_path / "in.cube", bump, [x, x, x], atoms=[FileAtom(7, (0.0, 0.0, 0.25))])
    (tmp_path / "job.toml").write_text('[potential]\nfile = "in.cube"\n[units]\nenergy = "eV"')
    assert run_here("scale", "job.toml", "--theta", 0.1, "-o", "v.cube", cwd=tmp_path).returncode == 0
    lines = (tmp_path / "v.re.cube").read_text().splitlines()
    assert np.loadtxt(lines[6:7])[[0, 2, 3, 4]] == pytest.approx([7, 0, 0, 0.25])
    assert min(map(float, " ".join(lines[7:]).split())) == pytest.approx(-1, abs=1e-2)


def test_export_writes_cubes_in_bohr_whatever_the_jobs_units(run_here, tmp_path):
    job = {
        "potential": {"formula": "-60 * exp(-r**2)"},
        "units": {"energy": "eV", "length": "angstrom"},
        "grid": {"length": [7.5, 8.0, 8.5], "spacing": 0.25},
        "scaling": {"thetas": [0.2], "method": "analytic"},
        "window": [{"real": [-60, -15], "imag": [-1, 1]}],
    }
    resonator.save(resonator.solve(job, engine="scipy"), tmp_path)
    assert "no state 2" in the_error(run_here("export", ".", "--state", 2, cwd=tmp_path))
    names = run_here("export", ".", cwd=tmp_path).stdout.split()
    assert names == ["state-1.re.cube", "state-1.im.cube"]
    real, imaginary = ((tmp_path / name).read_text().splitlines() for name in names)
    counts, steps = np.hsplit(np.loadtxt(real[3:6]), [1])
    assert counts.ravel().tolist() == [31, 33, 35] and steps == pytest.approx(0.472432 * np.eye(3), abs=1e-5)
    start = 6 + int(real[2].split()[0])
    wave = np.array([" ".join(part[start:]).split() for part in (real, imaginary)], float).T @ [1, 1j]
    assert np.sum(wave**2) * np.linalg.det(steps) == pytest.approx(1, abs=1e-2)


def test_inspect_describes_a_table(run_here, tmp_path):
    x = np.linspace(-2, 3, 51)
    np.savetxt(tmp_path / "v.dat", np.c_[x, x**2])
    found = json.loads(run_here("inspect", tmp_path / "v.dat", "--json").stdout)
    assert found["shape"] == [51]
    assert [*found["spacing"], *found["origin"], found["min"], found["max"]] == pytest.approx([0.1, -2, 0, 9])
    assert re.search(r"spacing +0.1 bohr", run_here("inspect", tmp_path / "v.dat").stdout)


def test_doctor_names_the_engine_that_solve_uses(run_cli, run_here, job):
    engine = json.loads(run_cli("doctor", "--json").stdout)["engine"]
    assert engine == json.loads(run_here("solve", job, "--json").stdout)["engine"]


def test_doctor_says_how_to_get_a_missing_engine(run_python):
    hidden = "import sys; sys.modules['petsc4py'] = None; from resonator.cli import main; sys.exit(main())"
    done = run_python(hidden, "doctor")
    assert done.returncode == 0 and done.stdout.split()[:2] == ["engine", "scipy"]
    assert "not usable" in done.stdout and "scripts/setup" in done.stdout


@pytest.mark.parametrize("gone", ["well.npz", "model.gth"])
def test_export_needs_none_of_the_jobs_input_files(run_here, tmp_path, gone):
    x = np.linspace(-6, 6, 31)
    np.savez(
        tmp_path / "well.npz", values=-3 * np.exp(-sum(a**2 for a in np.ix_(x, x, x)) / 2), x=x, y=x, z=x
    )
    (tmp_path / "model.gth").write_text("C GTH\n 2 2\n 0.3 0\n 1\n 1.0 1 -0.1\n")
    job = {
        "potential": {"file": tmp_path / "well.npz", "pseudopotentials": {"C": tmp_path / "model.gth"}},
        "atom": [{"element": "C", "position": [0, 0, 0]}],
        "window": [{"real": [-3, -0.5], "imag": [-0.01, 0.01]}],
    }
    resonator.save(resonator.solve(job, engine="scipy"), tmp_path / "out")
    (tmp_path / gone).unlink()
    assert run_here("export", ".", cwd=tmp_path / "out").stdout.split()[0].startswith("state-1.")
