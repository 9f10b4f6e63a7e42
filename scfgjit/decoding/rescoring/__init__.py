"""Reordering a k-best list after the search, and word confidences computed from the list."""
