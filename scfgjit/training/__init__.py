"""Train a model from a parallel text: align, extract rules, estimate an LM and tune.

Start reading at `pipeline.py`, which runs the steps in order.
"""
