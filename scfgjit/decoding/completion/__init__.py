"""Completes a translation that the user has begun to type. Start at `completer.py`."""
