"""Results that are kept under a hash of all that they depend on, so that a second run redoes
only what was cut off or what a changed option affects."""

from __future__ import annotations

import contextlib
import logging
import os
import re
import shutil
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from scfgjit.formats.io.files import PathLike, cannot_open
from scfgjit.formats.io.partial_files import partial_name

_STEP = re.compile(r"[a-z0-9-]+-[0-9a-f]{16}(\..*)?")


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        (shutil.rmtree if path.is_dir() else os.unlink)(path)


@contextlib.contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Fill a folder under a temporary name, which it loses only when it is whole."""
    temporary = Path(partial_name(path))
    try:
        _remove(temporary)
        temporary.mkdir()
        yield temporary
        temporary.rename(path)
    finally:
        _remove(temporary)


class Steps:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder).absolute()
        self.seconds: dict[str, float | None] = {}  # None: the result was kept
        self._used: set[Path] = set()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise cannot_open(folder, error) from None

    def place(self, name: str, key: str, suffix: str = "") -> Path:
        """For a result that the caller writes in parts, or not at all."""
        path = self.folder / f"{name}-{key}{suffix}"
        self._used.add(path)
        return path

    def has_any(self, name: str) -> bool:
        """Whether a step left a folder, perhaps under other options."""
        return any(self.folder.glob(f"{name}-{'?' * 16}"))

    def step(self, name: str, key: str, suffix: str, write: Callable[[Path], None]) -> Path:
        """`write` must make its file or folder appear at once."""
        path = self.place(name, key, suffix)
        self.seconds.setdefault(name, None)
        if not path.exists():
            logging.getLogger("scfgjit").info(f"step: {name}")
            started = time.perf_counter()
            write(path)
            self.seconds[name] = time.perf_counter() - started
        return path

    def remove_unused(self) -> None:
        """Delete the results of other options, and what killed runs left. Other files stay."""
        for path in set(self.folder.iterdir()) - self._used:
            if _STEP.fullmatch(path.name):
                _remove(path)
