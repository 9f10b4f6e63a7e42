"""Calls a user's rule feature or rescorer, and checks the columns of values that it returns."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from scfgjit.core.errors import ScfgjitError

_FEATURE_NAME = re.compile(r"[^\s=|]+")  # one that a weights file and a k-best list can hold
_LARGEST_VALUE = 1e30  # well within a float32


class UserFunction:
    """A function that gives values of features. `kind` is what messages call it."""

    def __init__(self, kind: str, function: Callable[..., Any]) -> None:
        self.function = function
        named = getattr(function, "func", function)  # A `functools.partial` has no name itself.
        self.name = getattr(named, "__name__", type(named).__name__).strip("<>")
        self._title = f"the {kind} {self.name}"

    @staticmethod
    def all_of(kind: str, argument: str, functions: Any) -> list[UserFunction]:
        """Wrap the functions that were given as the argument of this name."""
        is_list = isinstance(functions, Iterable) and not callable(functions)
        members = list(functions) if is_list else [functions]
        if functions is not None and not all(map(callable, members)):
            raise ScfgjitError(f"{argument} takes a list of functions")
        return [] if functions is None else [UserFunction(kind, each) for each in members]

    def error(self, cause: str) -> ScfgjitError:
        return ScfgjitError(f"{self._title} {cause}")

    def columns(self, length: int, *arguments: Any) -> dict[str, np.ndarray]:
        """Call the function, and return its columns of `length` values by their features' names.

        One column gets the function's name, and those of a matrix get `_0`, `_1` and so on after
        it. The function may also name its columns, in a dict.
        """
        try:
            result = self.function(*arguments)
        except Exception as error:
            raise self.error(f"raised {type(error).__name__}: {error}") from error
        if isinstance(result, Mapping):
            columns = {name: self._numbers(values) for name, values in result.items()}
        elif (values := self._numbers(result)).ndim == 2 and len(values) == length:
            columns = {f"{self.name}_{number}": column for number, column in enumerate(values.T)}
        else:
            columns = {self.name: values}
        if not columns:
            raise self.error("returned no column")
        for name, column in columns.items():
            if not (isinstance(name, str) and _FEATURE_NAME.fullmatch(name)):
                raise self.error(f"names a feature {name!r}; a name has no space, = or |")
            if column.shape != (length,):
                raise self.error(f"returned the shape {column.shape}, not ({length},)")
            if not (is_valid := abs(column) <= _LARGEST_VALUE).all():
                row = int(is_valid.argmin())
                raise self.error(f"returned {column[row]} in row {row} of {name}")
        return columns

    def _numbers(self, values: object) -> np.ndarray:
        try:
            array = np.asarray(values)
        except (TypeError, ValueError, RuntimeError):
            array = np.asarray(None)
        if array.dtype.kind not in "biuf":
            raise self.error(f"returned a {type(values).__name__} that is not an array of numbers")
        return array.astype(float)

    def require_same(self, names: Iterable[str], earlier_names: Iterable[str]) -> None:
        """Raise an error unless a call has returned the features of an earlier one."""
        if set(names) != set(earlier_names):
            first, now = " ".join(earlier_names), " ".join(names)
            raise self.error(f"returned the features {first} at first, but then {now}")

    def require_new(self, names: Iterable[str], taken: Iterable[str]) -> None:
        """Raise an error if one of the function's features has a name that is taken."""
        if clashes := sorted(set(names).intersection(taken)):
            raise self.error(f"returns {clashes[0]}, but there is such a feature already")
