"""Bound states and resonances in two and three dimensions, in partial waves about the potential's centre."""
