"""Eigenpairs in a part of the complex plane: counting, locating and converging them."""
