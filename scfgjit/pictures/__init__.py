"""Derivations as SVG, and reports as HTML. Neither has a script or loads anything."""
