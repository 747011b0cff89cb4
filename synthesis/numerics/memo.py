"""Functions of arrays that remember their latest results."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, TypeVar

from numpy.typing import NDArray

_Found = TypeVar("_Found")


@dataclass(frozen=True)
class _Keyed:
    """Arrays that compare by their digests."""

    digests: tuple[object, ...]
    arrays: tuple[NDArray[Any], ...] = field(compare=False)


def remembered(
    function: Callable[..., _Found], kept: int, worth_it: Callable[[int], bool] | None = None
) -> Callable[..., _Found]:
    """`worth_it` is asked about the first array's length. Callers must leave the result as it is."""
    cached = lru_cache(kept)(lambda keyed: function(*keyed.arrays))

    def call(*arrays: NDArray[Any]) -> _Found:
        if worth_it and not worth_it(len(arrays[0])):
            return function(*arrays)
        digests = tuple((each.shape, hashlib.sha256(each.tobytes()).digest()) for each in arrays)
        return cached(_Keyed(digests, arrays))

    return call
