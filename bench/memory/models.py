"""Gives each measurement a model that has learned nothing, and leaves the user's folder alone."""

from __future__ import annotations

import contextlib
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

import scfgjit
from scfgjit.formats.model_folder import COMPILED_NAME


@contextlib.contextmanager
def untaught(folder: Path, confidences: bool = False) -> Iterator[scfgjit.Decoder]:
    """Yield a decoder of a copy of a folder's compiled model, on the same disk."""
    with tempfile.TemporaryDirectory(dir=folder.absolute().parent) as copy:
        shutil.copy(folder / COMPILED_NAME, copy)
        yield scfgjit.load(copy, markup=False, confidences=confidences)
