"""The ways in: a scenario from a file or from a dict, and one model from a file or from the wire."""

import contextlib
import gc
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from flockstep.common.bundled import bundled_examples
from flockstep.common.errors import RefusedError
from flockstep.fleet.system import System
from flockstep.scenario import limits, values
from flockstep.scenario.formats.documents import read_document
from flockstep.scenario.models.definitions import read_system, self_contained
from flockstep.scenario.models.model_files import model_in
from flockstep.scenario.reading import Invalid, Origin, Reading, child, choices, format_value, printable
from flockstep.scenario.resolve import resolve
from flockstep.scenario.spec import Spec


def load_spec(source: str | os.PathLike[str]) -> Spec:
    """The scenario in a file, or the bundled example of that name. Raises ScenarioError."""
    return load_document(source)[0]


def load_document(source: str | os.PathLike[str]) -> tuple[Spec, dict[str, Any], Path]:
    """The Spec, the data that it was made from, and the folder that anchors its file references."""
    reading = Reading()
    with reading.at(""), _no_collections():
        path, shown_as = _found(source)
        data = read_document(path, reading, shown_as)
        name = printable(path.stem).strip()[: limits.NAME_LENGTH] or "scenario"
        return resolve(data, reading, values.label(name, "name", limits.NAME_LENGTH)), data, path.parent
    raise reading.error(*reading.faults)


@contextlib.contextmanager
def _no_collections() -> Iterator[None]:
    """While millions of lists are made, the search for cycles among them would take most of the time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def _found(source: str | os.PathLike[str]) -> tuple[Path, str]:
    """A file wins over an example of the same name, but a folder does not."""
    if not isinstance(source, str | os.PathLike):
        problem = f"{format_value(source)} does not name a scenario"
        raise Invalid(problem, "Give a path, or an example's name.")
    text = os.fsdecode(source)
    path = Path(os.path.expanduser(text))  # noqa: PTH111 (the method raises for an unknown user)
    examples = {} if os.path.isfile(path) else bundled_examples()  # noqa: PTH113 (so does this one)
    if text in examples:
        return examples[text], text
    if not os.path.lexists(path):
        remedy = f"Check the path. {choices(text, examples, 'bundled examples')}"
        raise Invalid(f"there is no file or example {printable(text[:300])}", remedy)
    return path, text


def spec_from_dict(data: dict[str, Any]) -> Spec:
    """Undo `spec_to_dict`. Any scenario document will do that names no file. Raises ScenarioError."""
    return resolve(data, Reading())


def parse_model(name: str, data: dict[str, Any], dt: float, warnings: list[str] | None = None) -> System:
    """A model that came over the wire, sampled at `dt`. Raises RefusedError, also for a file reference.

    What is allowed but doubtful is added to `warnings`.
    """
    reading = Reading(error=RefusedError, warnings=[] if warnings is None else warnings)
    with reading.at("models"):
        if system := read_system(data, dt, child("models", values.label(name, "model name")), reading):
            return system
    raise RefusedError(*reading.faults)


def recorded_model(name: str, data: dict[str, Any], dt: float) -> System:
    """A recording's model. Its `actual` plants start as they did: by the `start` in `source`, if any."""
    system = parse_model(name, data, dt)
    return system if "source" in data else replace(system, source=None)


def read_model(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The name and the data, for `parse_model`, of the one model in a file. Raises ScenarioError."""
    reading = Reading(Origin(str(path)))
    with reading.at(""):
        name, where, model = model_in(Path(path), None, reading)
        name = values.label(name, "model name")
        if (system := read_system(model, None, where, reading)) and not reading.faults:
            return name, self_contained(model, system, where, reading)
    raise reading.error(*reading.faults)
