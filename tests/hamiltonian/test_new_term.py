"""A term is added in one place, and serves in every dimension. docs/architecture.md shows this one."""

import numpy as np
import pytest
from references import assert_states, box, make_job

from resonator import solve
from resonator.hamiltonian.term import Term


class Trap(Term):
    """A harmonic trap ω² r² / 2 about the centre, with ω² = 3."""

    def diagonal(self, wave):
        return 1.5 * self.basis.axis.z**2


@pytest.mark.parametrize(
    ("formula", "levels"),
    [("x**2 / 2", [1, 3, 5]), ("(x**2 + y**2 + z**2) / 2", [3, 5, 5, 5])],
    ids=["1D", "3D"],
)
def test_a_trap_doubles_the_frequency_of_an_oscillator(formula, levels):
    result = solve(make_job(formula, None, None, box(0, 6)), terms=[Trap], arrays=False)
    assert_states(result, levels, 1e-7)
    assert np.max([state.cvt for state in result.states]) < 1e-6
