"""From the numbers in a file to samples on a grid, with their rounding and their noise."""
