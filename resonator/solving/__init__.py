"""The entry points: one job solved, scaled, or served."""
