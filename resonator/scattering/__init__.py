"""Scattering at real energies, by R-matrix theory: the solver's Hamiltonian inside, Jost solutions beyond."""
