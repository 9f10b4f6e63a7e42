"""Measurements of the translation memory and of learning. docs/memory.md has their results."""
