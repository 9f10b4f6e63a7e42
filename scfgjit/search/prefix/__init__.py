"""Constrains the search to translations that start with a given prefix.

This is a stage between the first pass and the outside pass. It intersects the forest with the
prefix (`intersection.py`), and adds the result to the forest under a new goal (`items.py`). The
later stages then prune and search that as they would any forest. If no derivation starts with the
prefix, `loose_alignment.py` finds the source words that the prefix accounts for, so that only the
others are translated. `constraint.py` runs these steps.
"""
