"""How much disk a run will need, so that it can stop before it has wasted an hour."""

from __future__ import annotations

import logging
import shutil
from collections.abc import Sequence
from pathlib import Path

from scfgjit.core.errors import file_error
from scfgjit.training.rules import STORED_RULE_BYTES, Size

_LINK_BYTES = 6  # of a stored alignment, for each word
_RULE_BYTES = 2 * 70  # in the model, and as much again while that is built
_NGRAM_BYTES = 100  # while it is counted, as ARPA text, and in the model
_NGRAMS_PER_WORD = 0.4  # of each order above the first


def _amount(size: int) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{-(-size // 10**6)} MB"


def disk_needed(
    sizes: Sequence[Size], is_counted: bool, words_to_align: int, lm_words: int, order: int
) -> int:
    """The files of counting are gone before the LM and the model come."""
    model = sum(size.rules for size in sizes) * (STORED_RULE_BYTES + _RULE_BYTES)
    lm = int(lm_words * max(order - 1, 1) * _NGRAMS_PER_WORD * _NGRAM_BYTES)
    counting = 0 if is_counted else sum(size.disk_bytes for size in sizes)
    return words_to_align * _LINK_BYTES + max(counting, model + lm)


def require_disk(steps: Path, needed: int, is_quiet: bool = False) -> None:
    """What an earlier run left in `steps` counts as done."""
    needed -= sum(path.stat().st_size for path in steps.rglob("*") if path.is_file())
    free = shutil.disk_usage(steps).free
    if needed > free:
        cause = f"training needs about {_amount(needed)} of disk, and {_amount(free)} are free"
        raise file_error(steps.parent, None, cause)
    if needed > 0 and not is_quiet:
        logging.getLogger("scfgjit").info(f"this run needs about {_amount(needed)} of disk")
