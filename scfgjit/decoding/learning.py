"""Connects a model to its translation memory, and to the learned pairs in its folder."""

from __future__ import annotations

import dataclasses
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from scfgjit.core.errors import ScfgjitError, file_error
from scfgjit.formats.languages import UNKNOWN, same_language
from scfgjit.formats.model_folder import COMPILED_NAME, LEARNED_NAME
from scfgjit.jobs import kernels
from scfgjit.model.model import Model
from scfgjit.model.storage import blaming_model_file, open_model
from scfgjit.text.corpus_warnings import count_with_noun
from scfgjit.tm.stored import StoredMemory

if TYPE_CHECKING:
    from scfgjit.tm.learned_file import LearnedFile
    from scfgjit.tm.translation_memory import TranslationMemory


def learned_path(model: Model) -> str | None:
    """Return the path for a model's learned pairs, or None if it is not a model folder's."""
    if model.path is None or os.path.basename(model.path) != COMPILED_NAME:
        return None
    return os.path.join(os.path.dirname(os.path.abspath(model.path)), LEARNED_NAME)


def learned_file(model: Model) -> LearnedFile:
    """Return a model's learned pairs, even if it has no memory to use them with."""
    from scfgjit.tm.learned_file import LearnedFile

    with blaming_model_file(model.path):
        return LearnedFile(learned_path(model), model.memory.embedded.array.tobytes())


def open_memory(model: Model) -> TranslationMemory | None:
    """Return a model's translation memory, if it has one."""
    if model.recipe.memory is None:
        return None
    # These bring in SQLite and the raw text pipeline, which other models do not need.
    from scfgjit.text.raw.pipeline import pipeline_of
    from scfgjit.tm.contents import ModelParts
    from scfgjit.tm.translation_memory import TranslationMemory

    kernels.expect_kernels(kernels.RECALLING)
    label_count = len(model.grammar.label_number)
    parts = ModelParts(model.memory, model.recipe.memory, model.symbols, label_count, model.lms)
    return TranslationMemory(parts, pipeline_of(model.recipe), learned_file(model))


def learning_memory(model: Model, memory: TranslationMemory | None) -> TranslationMemory:
    """Return a model's memory if it can learn, or else raise an error that says why it cannot."""
    if memory and memory.has_folder:
        return memory
    if memory:
        reason = f"it has no folder for the pairs; make one, and put it there as {COMPILED_NAME}"
    elif model.recipe.raw.source_language:
        reason = (
            "it has no translation memory, as it was trained with --no-tm or by an earlier "
            "version; train it again"
        )
    else:
        reason = "it has no translation memory, which `train` makes only from raw text"
    cause = f"the model cannot learn: {reason}"
    raise file_error(model.path, None, cause) if model.path else ScfgjitError(cause)


def warn_of_unused_pairs(model: Model) -> None:
    """Warn if a model's folder has learned pairs that the model cannot use."""
    path = learned_path(model)
    if model.recipe.memory is None and path and os.path.exists(path):
        cause = "the learned pairs are kept but not used, since the model has no translation memory"
        logging.getLogger("scfgjit").warning(file_error(path, None, cause))


def with_learned_pairs(model: Model) -> Model:
    """Return a model that holds its folder's learned pairs, so that they go where it is saved."""
    memory = open_memory(model)
    if memory is None:
        return model
    from scfgjit.tm.learned_file import embed

    embedded = np.frombuffer(embed(memory.contents().learned), np.uint8)
    parts = {name: getattr(model.memory, name) for name in StoredMemory.layout}
    return dataclasses.replace(
        model, memory=StoredMemory(**parts | {"embedded": embedded}).freeze()
    )


def rescue_embedded_pairs(model_path: Path) -> None:
    """Copy the learned pairs out of a compiled model that is about to be replaced."""
    try:
        model = open_model(model_path)
    except ScfgjitError:  # There is no such model, or it is beyond use.
        return
    if len(model.memory.embedded):
        learned_file(model).add([])


def require_same_languages(model_path: Path, languages: Sequence[str]) -> None:
    """Refuse to train into a folder whose learned pairs are in other languages."""
    try:
        model = open_model(model_path)
    except ScfgjitError:
        return
    old = [model.recipe.raw.source_language or UNKNOWN, model.recipe.raw.target_language or UNKNOWN]
    differ = (UNKNOWN not in codes and not same_language(*codes) for codes in zip(old, languages))
    if any(differ) and learned_file(model).all_rows():
        cause = f"it has learned pairs from {old[0]} to {old[1]}; train into another folder"
        raise file_error(model_path.parent, None, cause)


def realign_learned_pairs(model_path: Path) -> None:
    """Fit the learned pairs in a folder to its new model."""
    if not os.path.exists(model_path.with_name(LEARNED_NAME)):
        return
    model = open_model(model_path)
    warn_of_unused_pairs(model)
    if memory := open_memory(model):
        memory.store_alignments()
        pairs = count_with_noun(len(memory.contents().learned), "learned pair")
        logging.getLogger("scfgjit").info(f"the new model keeps the folder's {pairs}")
