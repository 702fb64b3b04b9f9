"""Fixtures for every test: the two engines, and real child processes with a time limit."""

import contextlib
import functools
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

# Taken before MPI starts in this process: a child that inherited its variables would try to join it.
CHILD_ENVIRONMENT = {
    **os.environ,
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_mpi_yield_when_idle": "1",  # Tests run side by side, so a rank that waits must not spin.
}

PETSC_PROBE = """
import mpi4py.MPI, numpy, slepc4py.SLEPc, sys
from petsc4py import PETSc
sys.exit(0 if PETSc.ScalarType is numpy.complex128 else "PETSc is built with real scalars")
"""


@functools.cache
def why_no_petsc():
    """None if complex PETSc, SLEPc and mpirun are all there."""
    if shutil.which("mpirun") is None:
        return "mpirun is not on PATH"
    probe = run([sys.executable, "-c", PETSC_PROBE], timeout=120)
    if probe.returncode == 0:
        return None
    return (probe.stderr.strip().splitlines() or [f"importing PETSc ended with {probe.returncode}"])[-1]


def need_petsc():
    if why_no_petsc():
        pytest.skip(f"needs complex PETSc: {why_no_petsc()}")


def pytest_configure(config):
    config.addinivalue_line("markers", "petsc: needs complex PETSc, SLEPc and mpirun")
    if os.environ.get("CI") == "true" and why_no_petsc():
        raise pytest.UsageError(f"CI needs complex PETSc: {why_no_petsc()}")


def pytest_runtest_setup(item):
    if item.get_closest_marker("petsc"):
        need_petsc()


@functools.cache
def mpirun():
    """The launcher, allowed more ranks than cores. Only Open MPI has, or needs, the flags for that."""
    version = run(["mpirun", "--version"], timeout=60).stdout
    open_mpi = "Open MPI" in version or "OpenRTE" in version
    # On one node, naming the transport spares each launch its search for networks.
    flags = ["--oversubscribe", "--bind-to", "none", "--mca", "pml", "ob1"]
    return ["mpirun", *flags * open_mpi]


def python_command(arguments, ranks):
    if ranks > 1:
        need_petsc()
    launcher = [*mpirun(), "-n", str(ranks)] if ranks > 1 else []
    return [*launcher, sys.executable, *map(str, arguments)]


class Child(subprocess.Popen):
    """A process in a session of its own, with its three streams as text pipes."""

    def __init__(self, command, env=None, cwd=None):
        pipe = subprocess.PIPE
        environment = {**CHILD_ENVIRONMENT, **(env or {})}
        super().__init__(
            command,
            stdin=pipe,
            stdout=pipe,
            stderr=pipe,
            encoding="utf-8",
            env=environment,
            cwd=cwd,
            start_new_session=True,
        )

    def signal_all(self, number=signal.SIGKILL):
        """Signal the whole session: Open MPI gives each rank a process group of its own."""
        for pid in psutil.pids():
            with contextlib.suppress(ProcessLookupError, PermissionError):
                if os.getsid(pid) == self.pid:
                    os.kill(pid, number)

    def finish(self, timeout=120, input=None):
        try:
            stdout, stderr = self.communicate(input, timeout=timeout)
        except subprocess.TimeoutExpired:
            self.signal_all()
            stdout, stderr = self.communicate()
            pytest.fail(f"still running after {timeout} s: {self.args}\n{stdout}\n{stderr}")
        except BaseException:
            self.signal_all()
            raise
        return subprocess.CompletedProcess(self.args, self.returncode, stdout, stderr)


def run(command, timeout, input=None, env=None, cwd=None):
    return Child(command, env, cwd).finish(timeout, input)


@pytest.fixture(params=[pytest.param("petsc", marks=pytest.mark.petsc), "scipy"])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def run_command():
    """Run any program to its end. `env` adds to the environment."""

    def run_command(*command, timeout=120, input=None, env=None, cwd=None):
        return run([str(word) for word in command], timeout, input, env, cwd)

    return run_command


@pytest.fixture(scope="session")
def run_cli():
    """Run `resonator ARGS` to its end, under mpirun if `ranks` > 1. `env` adds to the environment."""

    def run_cli(*args, ranks=1, timeout=120, input=None, env=None, cwd=None):
        return run(python_command(["-m", "resonator", *args], ranks), timeout, input, env, cwd)

    return run_cli


@pytest.fixture(scope="session")
def run_python():
    """Run Python source (a str) or a script (a Path, or a str ending in .py) to its end."""

    def run_python(code_or_path, *args, ranks=1, timeout=120, env=None, cwd=None):
        is_path = isinstance(code_or_path, Path) or code_or_path.endswith(".py")
        program = [code_or_path] if is_path else ["-c", code_or_path]
        # With this, an exception on one rank ends them all and shows at once, not at the time limit.
        guard = ["-m", "mpi4py"] if ranks > 1 else []
        return run(python_command([*guard, *program, *args], ranks), timeout, None, env, cwd)

    return run_python


@pytest.fixture
def start_cli():
    """Start `resonator ARGS` and return its `Child`, which ends with the test at the latest."""
    children = []

    def start_cli(*args, ranks=1, env=None, cwd=None):
        children.append(Child(python_command(["-m", "resonator", *args], ranks), env, cwd))
        return children[-1]

    yield start_cli
    for child in children:
        if child.returncode is None:
            with child:
                child.signal_all()
