"""Arithmetic in a job file, parsed and evaluated without running code."""
