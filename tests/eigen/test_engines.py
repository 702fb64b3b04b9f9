"""The two engines against dense eigenvalues, and PETSc's options."""

import json
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from references import CONFIGS, RING_P, RING_S, WELL_STATES, assert_states, box, ring_job, well_job

from resonator import InputError, Solver, solve
from resonator.eigen.engines import (
    ShiftedProblem,
    SingularShift,
    communicator_for,
    open_engine,
    petsc_options,
)
from resonator.matrices.banded import Banded

JOB = [
    CONFIGS / "predissociation.toml",
    "--set",
    "window.0.real=[1, 1.5]",
    "--set",
    "grid.spacing=0.15",
    "--set",
    "scaling.thetas=[0.4]",
]


def tridiagonal(diagonal, coupling):
    beside = np.append(np.full(len(diagonal) - 1, coupling), 0)
    return Banded(np.column_stack([beside[::-1], diagonal, beside]) + 0j)


@pytest.fixture
def opened(engine):
    opened = open_engine(*communicator_for(engine))
    yield opened
    opened.close()


def test_nearest_eigenpairs_of_one_matrix_after_another(opened):
    for seed, size in enumerate((90, 90, 61)):
        random = np.random.default_rng(seed)
        matrix = tridiagonal(random.standard_normal(2 * size).view(complex), 0.3)
        for exact in np.linalg.eigvals(matrix.dense)[:3]:
            values, vectors = opened.nearest(
                matrix, exact + 1e-5, 1, 1e-12, random.standard_normal(size) + 0j
            )
            assert_allclose(values, [exact], 0, 1e-11)
            assert_allclose(matrix.dense @ vectors, vectors * values, 0, 1e-9)


def test_a_singular_shift_is_told_and_leaves_the_engine_usable(opened):
    matrix, start = tridiagonal(np.arange(40.0), 0), np.ones(40, complex)
    with pytest.raises(SingularShift):
        opened.nearest(matrix, 7 + 0j, 1, 1e-10, start)
    assert_allclose(opened.nearest(matrix, 7.001 + 0j, 1, 1e-10, start)[0], [7], 0, 1e-9)


def test_converging_one_vector(opened):
    diagonal, shift = np.arange(60.0).reshape(60, 1) + 0j, 17 + 1e-4j
    exact = 1.0 * (diagonal == 17)
    problem = ShiftedProblem(
        lambda x: diagonal * x, lambda x: x / (diagonal - shift + 0.01), shift, 1e4, 1e-9
    )
    vector, converged = opened.eigenvector(problem, exact + 0.01j)
    assert converged
    assert_allclose(vector / vector[17], exact, 0, 1e-8)


@pytest.mark.parametrize("fault", [MemoryError, KeyboardInterrupt])
def test_an_error_in_the_operator_comes_out_as_it_is(opened, fault):
    def fail(_):
        raise fault

    with pytest.raises(fault):
        opened.eigenvector(ShiftedProblem(fail, fail, 1j, 1e4, 1e-9), np.ones((60, 1), complex))
    test_converging_one_vector(opened)


def test_options_are_parsed_and_given_the_names_that_slepc_listens_to():
    options = petsc_options.parse("-eps_view -mat_mumps_icntl_14 -5 -st_ksp_type gmres -log_view")
    assert petsc_options.for_solver(options) == {
        "resonator_eps_view": None,
        "resonator_st_mat_mumps_icntl_14": "-5",
        "resonator_st_ksp_type": "gmres",
    }
    with pytest.raises(InputError, match="follows no -option"):
        petsc_options.parse("-eps_ncv 3 4")


def test_scipy_says_that_it_ignores_options():
    result = solve(well_job(box(1, 1.5, 0.1)), engine="scipy", petsc_options="-eps_ncv 40")
    assert any("no effect" in warning for warning in result.warnings)


@pytest.mark.petsc
def test_options_reach_slepc_and_mumps(run_cli):
    options = ["-eps_view", "-eps_ncv", 77, "-st_ksp_type", "gmres", "-mat_mumps_icntl_4", 2]
    run = run_cli("solve", *JOB, "--", *options, ranks=2)
    assert run.returncode == 0, run.stderr
    for line in (r"type: krylovschur", r"type: sinvert", r"\(ncv\): 77", r"type: gmres", "Entering ZMUMPS"):
        assert re.search(line, run.stdout), line


@pytest.mark.petsc
def test_options_come_from_the_environment_too(run_cli):
    run = run_cli("solve", *JOB, env={"PETSC_OPTIONS": "-eps_view -eps_ncv 71"})
    assert run.returncode == 0, run.stderr
    assert "(ncv): 71" in run.stdout


@pytest.mark.petsc
@pytest.mark.parametrize(
    ("options", "cause", "ranks"),
    [
        ("-eps_type nonsense", "nonsense", 1),
        ("-eps_nev 9 -eps_ncv 2", "ncv", 1),
        ("-eps_ncv many", "many", 2),
        ("-st_ksp_type gmres -st_pc_type none -st_ksp_max_it 2", "converged", 2),
    ],
)
def test_a_bad_option_is_bad_input(run_cli, options, cause, ranks):
    run = run_cli("solve", *JOB, "--", *options.split(), ranks=ranks, timeout=60)
    assert run.returncode == 2, run.stderr
    assert run.stderr.count("resonator: error") == 1 and cause in run.stderr
    assert "Traceback" not in run.stderr and "PETSC ERROR" not in run.stderr


@pytest.mark.petsc
@pytest.mark.parametrize("job", [well_job(thetas=[0.4]), ring_job()], ids=["1D", "2D"])
def test_a_bad_option_from_python(job):
    with pytest.raises(InputError, match="nonsense"):
        solve(job, engine="petsc", petsc_options="-st_ksp_type nonsense")


@pytest.mark.petsc
@pytest.mark.parametrize("options", ["-eps_nev 2", "-eps_ncv 4", "-eps_tol 0.3", "-eps_type arnoldi"])
def test_a_hampered_solver_is_still_right(options):
    assert_states(solve(well_job(thetas=[0.4]), engine="petsc", petsc_options=options), WELL_STATES, 1e-8)


@pytest.mark.petsc
@pytest.mark.parametrize("options", ["-pc_type jacobi", "-pc_type none", "-pc_type sor"])
def test_solves_that_an_option_makes_wrong_give_an_incomplete_result(options):
    result = solve(well_job(thetas=[0.4]), engine="petsc", petsc_options=options)
    assert not result.complete and not result.states
    assert any("did not converge" in warning for warning in result.warnings)


@pytest.mark.petsc
def test_the_tolerance_and_the_log_are_slepcs_in_2d(run_cli):
    run = run_cli("solve", CONFIGS / "ring.toml", "--", "-eps_tol", "1e-11", "-eps_view", "-log_view")
    assert run.returncode == 0, run.stderr
    for line in (r"tolerance: 1e-11", r"type: sinvert", r"type: gmres", r"EPSSolve +\d+", r"KSPSolve +\d+"):
        assert re.search(line, run.stdout), line


@pytest.mark.petsc
@pytest.mark.parametrize("options", ["-eps_ncv 24", "-eps_mpd 20", "-eps_nev 9"])
def test_one_size_may_be_set_alone(options):
    assert_states(solve(well_job(thetas=[0.4]), petsc_options=options), WELL_STATES, 1e-8)


@pytest.mark.petsc
@pytest.mark.parametrize(
    "options", ["-eps_max_it 1", "-eps_nev 3", "-eps_ncv 8", "-eps_tol 1e-10", "-st_ksp_type gmres"]
)
def test_options_change_no_state_in_2d(options):
    assert_states(solve(ring_job(), petsc_options=options), [RING_S, RING_P, RING_P], 2e-5)


@pytest.mark.petsc
def test_options_hold_for_one_solver_alone(capfd):
    job = well_job(box(1, 1.5, 0.1), thetas=[0.4])
    with Solver(petsc_options="-eps_view") as loud, Solver() as quiet:
        loud.solve(job)
        assert "krylovschur" in capfd.readouterr().out
        quiet.solve(job)
        assert capfd.readouterr().out == ""


WORKSPACE = """
import json, sys, resonator
from resonator.eigen.engines.petsc_engine import PetscEngine

statuses, status = [], PetscEngine._mumps_status
PetscEngine._mumps_status = lambda self: statuses.append(status(self)) or statuses[-1]
with resonator.Solver(petsc_options="-st_mat_mumps_icntl_14 -90") as solver:
    result = solver.solve(json.loads(sys.argv[1]))
if solver.mpi.rank == 0:
    print(json.dumps([statuses, [state.re for state in result.states]]))
"""


def test_mumps_is_given_more_workspace_when_it_runs_out(run_python):
    run = run_python(WORKSPACE, json.dumps(well_job(box(1, 2, 0.2), "analytic", [0.4])), ranks=2, timeout=60)
    assert run.returncode == 0, run.stderr
    statuses, found = json.loads(run.stdout)
    assert statuses and set(statuses) <= {-8, -9, -17, -20}
    assert_allclose(found, WELL_STATES.real[2:4], 0, 1e-8)
