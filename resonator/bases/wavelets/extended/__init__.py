"""Wires, surfaces, crystals and saddles in wavelets: each direction has its own kind of axis."""
