"""A bounded cache for functions that are called on every word of a text.

All such caches are registered here, so that a server can make them forget its users' words.
"""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")

_DEFAULT_SIZE = 1 << 19  # entries; bounds the memory for a text with ever new words


class Memo(dict[Key, Value]):
    """A dict that computes a missing value with `function`, and empties itself when it is full.

    `Memo(function).__getitem__` is thus a cached `function`, whose hits run no Python code.
    """

    def __init__(self, function: Callable[[Key], Value], size: int = _DEFAULT_SIZE) -> None:
        self._function = function
        self._size = size
        with _lock:
            _memos[id(self)] = self

    def __missing__(self, key: Key) -> Value:
        if len(self) >= self._size:
            self.clear()
        value = self[key] = self._function(key)
        return value


# Every memo that is alive. They are held by `id`, because a dict cannot be a member of a set.
_memos = weakref.WeakValueDictionary[int, Memo[Any, Any]]()
_lock = threading.Lock()


def clear_memos() -> None:
    """Empty every memo in the process. This is safe while other threads use them."""
    with _lock:
        memos = list(_memos.values())
    for memo in memos:
        memo.clear()
