"""Translations and derivations, and pictures of them that have no script and load nothing."""
