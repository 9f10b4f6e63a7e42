"""Fit a model's feature weights to a dev set, by minimum risk, MERT or MIRA on k-best lists.

Callers use `loop.tune`.
"""
