"""The potential of a 2D or 3D job."""
