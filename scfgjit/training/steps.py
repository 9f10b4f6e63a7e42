"""Keep the results of training's steps on disk, so that a second run can reuse them.

A result is a file or folder named `<step>-<key><suffix>`. Its key is a hash of all that it depends
on (`model/digests.py`). A rerun therefore redoes only the step that was cut off, and the steps
that a changed input or option affects.
"""

from __future__ import annotations

import contextlib
import logging
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from scfgjit.formats.io.files import PathLike, open_error
from scfgjit.formats.io.partial_files import partial_name

_KEY_DIGITS = 16
_RESULT_NAME = re.compile(rf"[a-z0-9-]+-[0-9a-f]{{{_KEY_DIGITS}}}(\..*)?")


def _remove(path: Path) -> None:
    """Delete a file or a folder, if that is possible."""
    with contextlib.suppress(OSError):
        if path.is_dir():
            shutil.rmtree(path)
        else:
            os.unlink(path)


def _remove_results(paths: Iterable[Path]) -> None:
    for path in paths:
        if _RESULT_NAME.fullmatch(path.name):
            _remove(path)


def remove_steps(folder: Path) -> None:
    """Delete all results in a folder of steps, and then the folder unless it has other files."""
    with contextlib.suppress(OSError):
        _remove_results(list(folder.iterdir()))
        folder.rmdir()


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a temporary folder to fill, and rename it to `path` if the block succeeds."""
    temporary = Path(partial_name(path))
    try:
        _remove(temporary)
        temporary.mkdir()
        yield temporary
        temporary.rename(path)
    finally:
        _remove(temporary)


class Steps:
    """A folder of kept results, with a record of those that this run has used."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        # How long each step took, in the order of the run. None if its result was reused.
        self.seconds: dict[str, float | None] = {}
        self._used: set[Path] = set()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise open_error(folder, error) from None

    def result_path(self, name: str, key: str, suffix: str = "") -> Path:
        """Return the path of a result, and protect it from `remove_unused`.

        This is for a caller that manages the result itself, such as one that writes it in parts.
        """
        path = self.folder / f"{name}-{key}{suffix}"
        self._used.add(path)
        return path

    def has_any(self, name: str) -> bool:
        """Return whether any run has left a result of this step, whatever its inputs were.

        Only results without a suffix are found, such as the folder of extracted rules.
        """
        return any(self.folder.glob(f"{name}-{'?' * _KEY_DIGITS}"))

    def run(self, name: str, key: str, suffix: str, write: Callable[[Path], None]) -> Path:
        """Return the path of a step's result, after calling `write(path)` if it is not there yet.

        `write` must make the result appear atomically, since whatever exists counts as done.
        """
        path = self.result_path(name, key, suffix)
        self.seconds.setdefault(name, None)
        if not path.exists():
            logging.getLogger("scfgjit").info(f"step: {name}")
            started = time.perf_counter()
            write(path)
            self.seconds[name] = time.perf_counter() - started
        return path

    def remove_unused(self) -> None:
        """Delete the results that this run has not used. Files with other kinds of name stay."""
        _remove_results(set(self.folder.iterdir()) - self._used)
