"""Forecast the disk space that training needs, so that a run can stop before it wastes an hour."""

from __future__ import annotations

import logging
import math
import shutil
from collections.abc import Sequence
from pathlib import Path

from scfgjit.core.errors import file_error
from scfgjit.training.rules import STORED_RULE_BYTES, SizeForecast

_ALIGNMENT_BYTES_PER_WORD = 6
_MODEL_BYTES_PER_RULE = 2 * 70  # at most 70 in the model, and 70 in temporary files
_BYTES_PER_NGRAM = 100  # in the files of n-gram counts, the estimated LM and the model together
_NGRAMS_PER_WORD = 0.4  # distinct n-grams of each order above the first, per word of text


def _format_size(byte_count: int) -> str:
    if byte_count >= 1e9:
        return f"{byte_count / 1e9:,.1f} GB"
    return f"{math.ceil(byte_count / 1e6)} MB"


def disk_needed(
    sizes: Sequence[SizeForecast], has_rules: bool, words_to_align: int, lm_words: int, order: int
) -> int:
    """Return the most bytes that a run will have on disk at any time.

    `sizes` has a forecast for each rule extractor (Hiero, GHKM or both). `has_rules` says that an
    earlier run has extracted the rules already. `lm_words` and `order` describe the LM that is to
    be estimated. `words_to_align` and `lm_words` are 0 if the user gives an alignment or an LM.
    """
    alignment = words_to_align * _ALIGNMENT_BYTES_PER_WORD
    extraction = 0 if has_rules else sum(size.disk_bytes for size in sizes)
    model = sum(size.rules for size in sizes) * (STORED_RULE_BYTES + _MODEL_BYTES_PER_RULE)
    lm = int(lm_words * max(order - 1, 1) * _NGRAMS_PER_WORD * _BYTES_PER_NGRAM)
    # Extraction's work files are gone before the LM and the model are written.
    return alignment + max(extraction, model + lm)


def require_disk(steps_folder: Path, needed: int, is_quiet: bool = False) -> None:
    """Raise an error if the disk lacks `needed` bytes, and otherwise log that amount.

    `steps_folder` is where the run keeps its intermediate results. The size of the files that are
    there already is subtracted from `needed`.
    """
    needed -= sum(path.stat().st_size for path in steps_folder.rglob("*") if path.is_file())
    free = shutil.disk_usage(steps_folder).free
    amount = _format_size(needed)
    if needed > free:
        cause = f"training needs about {amount} of disk, and {_format_size(free)} are free"
        raise file_error(steps_folder.parent, None, cause)
    if needed > 0 and not is_quiet:
        logging.getLogger("scfgjit").info(f"this run needs about {amount} of disk")
