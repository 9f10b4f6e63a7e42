"""The translation memory (TM): the pairs that a raw model was trained on, and those it has learned.

The *stored* pairs are part of the compiled model. The *learned* pairs are in an SQLite file beside
it, and each process indexes them in its own memory. Pairs are numbered in that order. Start at
`decoding/input/recall.py` for how a line uses them, or at `translation_memory.py` for learning.
"""
