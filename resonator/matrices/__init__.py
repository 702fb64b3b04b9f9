"""Small and banded matrices, with no physics in them."""
