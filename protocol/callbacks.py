"""Defaults for optional callbacks."""


def ignore(*_: object) -> None:
    """For a notification that nobody wants."""


def never() -> bool:
    """For a condition that never holds."""
    return False


def key_path_only(path: str) -> str:
    """For `locate`, where a key has no file and line."""
    return path
