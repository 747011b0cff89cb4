"""The example scenarios that ship with the package."""

from importlib.resources import files
from pathlib import Path


def bundled_examples() -> dict[str, Path]:
    """Each example's file, by name."""
    folder = Path(str(files("flockstep.examples")))
    return {path.stem: path for path in sorted(folder.glob("*.yaml"), key=lambda path: path.stem)}


def description(example: Path) -> str:
    """The comment on its first line."""
    first = example.read_text(encoding="utf-8").partition("\n")[0]
    return first.removeprefix("#").strip() if first.startswith("#") else ""
