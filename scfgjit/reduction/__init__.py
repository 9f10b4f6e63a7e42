"""Scope reduction: from a model to one whose rules are cheaper to parse with (`scfgjit reduce`).

A rule of *scope* s can be placed on n words in O(n^s) ways (Hopkins & Langmead 2010). `methods.py`
drops the rules of a high scope, or has them cut into smaller rules, their *pieces*. `binarizer.py`,
`minimal.py` and `normal_forms.py` plan the cuts, in the form that `plans.py` defines, and
`pieces.py` carries them out.
"""
