"""What follows from the complex-scaled resolvent: photoabsorption, and the local density of states."""
