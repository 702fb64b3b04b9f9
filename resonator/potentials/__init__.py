"""A job's potential: its samples, what it does between them, and what it does beyond them."""
