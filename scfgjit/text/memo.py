"""What is worked out once for each word."""

from __future__ import annotations

import threading
import weakref
from collections.abc import Callable
from typing import Any, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")

_REMEMBERED = 1 << 19


class Memo(dict[Key, Value]):
    """A function's results, at the speed of a dict. It forgets all when it is full."""

    def __init__(self, function: Callable[[Key], Value], size: int = _REMEMBERED) -> None:
        self._function, self._size = function, size
        with _lock:
            _memos[id(self)] = self

    def __missing__(self, key: Key) -> Value:
        if len(self) >= self._size:
            self.clear()
        value = self[key] = self._function(key)
        return value


_memos = weakref.WeakValueDictionary[int, Memo[Any, Any]]()
_lock = threading.Lock()


def clear_memos() -> None:
    """Other threads may be using them."""
    with _lock:
        memos = list(_memos.values())
    for memo in memos:
        memo.clear()
