"""Extract Hiero or GHKM rules from word-aligned sentence pairs, and count, prune and score them.

`tasks.py` describes the stages, and `training/rules.py` runs them.
"""
