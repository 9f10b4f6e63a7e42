"""Parsing both sides of a sentence pair: the source first, then its forest against the target."""
