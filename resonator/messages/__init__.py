"""The errors that the package raises, and the wording of their messages."""
