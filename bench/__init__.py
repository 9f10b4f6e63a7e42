"""Benchmarks and side-by-side runs; docs/speed.md says how to use them."""
