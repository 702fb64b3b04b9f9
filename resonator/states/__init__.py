"""From windows to states: the search, the virial test, error bars and completeness."""
