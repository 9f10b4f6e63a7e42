"""Models in the peers' own formats."""
