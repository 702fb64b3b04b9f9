"""The methods of complex scaling: each gives the potential at an angle."""
