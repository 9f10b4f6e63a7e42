"""The commands that researchers also want as functions. docs/toolkit.md describes them.

Each function takes a model as a path or as a `Decoder`, whose weights and limits then count.
"""
