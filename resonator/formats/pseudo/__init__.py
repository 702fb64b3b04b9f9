"""Norm-conserving pseudopotentials: a reader for each format."""
