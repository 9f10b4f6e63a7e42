"""Makes rules for one line out of the memory's pairs. Start at `overlays.py`."""
