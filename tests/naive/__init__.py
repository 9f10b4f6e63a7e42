"""Slow, obviously correct twins of the kernels, which the tests compare them with.

Nothing here imports scfgjit, so a twin cannot share a bug with the code that it checks.
"""
