"""The potential of a 1D or radial job."""
