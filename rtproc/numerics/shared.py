"""Values that all the engines of a process use together.

A value is found by a digest of all that it was made from. Sharing therefore changes no result: an
engine gets just what it would have made itself, and only when it has the same input in hand.
"""

import dataclasses
import hashlib
from collections.abc import Callable, Hashable, Iterator
from typing import Generic, TypeVar
from weakref import WeakValueDictionary

import numpy as np

T = TypeVar("T")


class Shared(Generic[T]):
    """A value lives for as long as one of its users holds it, and no longer."""

    def __init__(self) -> None:
        self._values: WeakValueDictionary[Hashable, T] = WeakValueDictionary()

    def __len__(self) -> int:
        return len(self._values)

    def get(self, key: Hashable, make: Callable[[], T]) -> T:
        """The value that another user holds under this key, or else a new one, frozen."""
        if (value := self._values.get(key)) is None:
            value = self._values[key] = freeze(make())
        return value


def freeze(value: T) -> T:
    """Make all the arrays in a record read-only. Kernels take those as a type of their own."""
    for leaf in _leaves(value):
        if isinstance(leaf, np.ndarray):
            leaf.flags.writeable = False
    return value


def digest(value: object) -> bytes:
    """Of bytes, or of a record whose fields are arrays, texts and numbers."""
    hashed = hashlib.sha256()
    for leaf in _leaves(value):
        if isinstance(leaf, np.ndarray):
            hashed.update(f"{leaf.dtype} {leaf.shape}".encode())
            hashed.update(leaf.tobytes())
        else:
            hashed.update(leaf if isinstance(leaf, bytes) else f"{leaf!r},".encode())
    return hashed.digest()


def _leaves(value: object) -> Iterator[object]:
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    elif isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for part in value:
            yield from _leaves(part)
    else:
        yield value
