"""The complex-scaled Hamiltonian, as a sum of terms on a basis. Each term has a file."""
