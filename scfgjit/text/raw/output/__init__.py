"""Turns the search's output tokens back into raw text. Start at `writing.py`."""
