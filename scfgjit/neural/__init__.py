"""The Transformer that rescores k-best lists; `training/neural/` trains it.

Only `network.py` and `scorer.py` import PyTorch, which is an extra. docs/neural.md has the design.
"""

import importlib.util

INSTALL_ADVICE = "install scfgjit with its extra `neural`"


def is_installed() -> bool:
    """Return whether the extra's packages are there, without importing them."""
    return all(map(importlib.util.find_spec, ("torch", "safetensors")))
