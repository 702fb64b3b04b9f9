"""Potential files, a module a format. `reading.read_field` reads any of them, and `write_field` writes."""

from resonator.formats.writing import SUFFIXES, write_field

__all__ = ["SUFFIXES", "write_field"]
