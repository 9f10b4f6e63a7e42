"""Scope reduction: from a model to one whose rules are cheaper to parse with (`scfgjit reduce`).

A rule of *scope* s can be placed on n words in O(n^s) ways (Hopkins & Langmead 2010). `methods.py`
drops such rules or has them cut into pieces. `binarizer.py`, `minimal.py` and `normal_forms.py`
plan the cuts, in the form that `plans.py` defines, and `pieces.py` makes them.
"""
