"""Scope reduction: from a model to one whose rules have less scope."""
