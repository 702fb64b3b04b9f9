"""Wires, surfaces, crystals and saddles: potentials that do something else at each end of each axis."""
