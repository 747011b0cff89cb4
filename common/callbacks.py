"""Defaults for optional callbacks."""

from collections.abc import Callable

Locate = Callable[[str], str]
"""Turns a key path, such as "models.car.A", into a place for a message."""


def ignore(*_: object) -> None:
    """For a notification that nobody wants."""


def never() -> bool:
    """For a condition that never holds."""
    return False


def key_path_only(path: str) -> str:
    """For `locate`, where a key has no file and line."""
    return path
