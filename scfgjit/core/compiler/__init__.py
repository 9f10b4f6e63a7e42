"""Compiles kernels to machine code with Numba's internals, and caches the code on disk.

Nothing outside this package imports Numba or llvmlite. `dispatch.py` is the way in. It loads an
entry (a kernel that Python calls) from the cache (`cache.py`, `loader.py`), which does not need
Numba, or has `pipeline.py` compile it.
"""
