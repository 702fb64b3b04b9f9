"""The derivatives of the energies by a job's parameters, from the Hellmann-Feynman theorem."""
