"""All that knows Numba. Nothing outside this package imports it."""
