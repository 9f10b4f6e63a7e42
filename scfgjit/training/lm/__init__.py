"""Estimating an n-gram language model from the target text."""
