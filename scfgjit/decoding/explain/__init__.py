"""Explaining a translation: its features, derivation tree, word alignment and forest."""
