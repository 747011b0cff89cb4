"""A whole model kept in a file of its own, and the keys that a scenario sets beside it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from flockstep.scenario.formats.archives import ARCHIVES, Archive
from flockstep.scenario.formats.documents import read_document
from flockstep.scenario.reading import Invalid, Origin, Reading, child, choices, format_value
from flockstep.scenario.schema import MatrixFileKeys, validated

_VARIABLES = ("A", "B", "C", "D", "E", "G", "S", "Cm")
_EITHER_FORM = (
    (("A", "B", "C", "D"), ("num", "den")),
    (("E", "G", "S"), ("disturbances",)),
    (("noise",), ("plant_noise",)),
)
"""Keys that say the same in two ways. One form beside `file` displaces the other in the file."""
_ONE_BY_ONE = ("design", "set")
"""Keys whose entries are overridden singly."""
_SETTINGS = {"set", "interface", "units", "mixer"}
"""The keys of `variables` that add to a file's. Other names would not go with its `rest`."""
_DEEPEST = 8


@dataclass(frozen=True)
class _Merged(Origin):
    """The origin of a model whose keys come from two files."""

    place_of: Callable[[str], str] = str

    def locate(self, path: str) -> str:
        return self.place_of(path)


def is_model(data: Mapping[str, Any]) -> bool:
    """Whether a mapping holds the keys of one model, and not models by name."""

    def is_matrix(key: str) -> bool:
        value = data[key]
        return not isinstance(value, Mapping) or ("file" in value and not _names_a_model(value))

    plants = (keys for keys in (("A", "B"), ("num", "den")) if set(keys) <= set(data))
    return isinstance(data.get("file"), str) or any(is_matrix(keys[0]) for keys in plants)


def _names_a_model(reference: Mapping[str, Any]) -> bool:
    suffix = Path(str(reference["file"])).suffix.lower()
    return suffix in (".yaml", ".yml", ".json", ".toml") or not set(reference) <= {"file", "name"}


def model_in(file: Path, name: str | None, reading: Reading) -> tuple[str, str, Any]:
    """The name, the key path and the data of a file's model. `name` picks one of several, or a struct."""
    if file.suffix.lower() in ARCHIVES:
        return file.stem, "", _from_archive(Archive(file), name)
    if file.suffix.lower() in (".csv", ".tsv"):
        remedy = "Name it under a matrix, as in A: {file: A.csv}."
        raise Invalid(f"{format_value(file.name)} can hold one matrix, but not a model", remedy)
    if file.suffix.lower() in (".fmu", ".xml"):
        remedy = "Make a model file of it with `flockstep linearize`, and run it with --plant."
        raise Invalid(f"{format_value(file.name)} is a plant, which a scenario may not load", remedy)
    data = read_document(file, reading)
    if not isinstance(data, Mapping):
        return file.stem, "", data
    path, named = ("models", data["models"]) if "models" in data else ("", data)
    if (
        not isinstance(named, Mapping)
        or not all(isinstance(model, Mapping) for model in named.values())
        or is_model(named)
    ):
        return file.stem, path, named
    names = {str(key): model for key, model in named.items()}
    if name is None and len(names) != 1:
        remedy = "Give a file that holds exactly one. Beside `file` in a scenario, `name` picks one."
        raise Invalid(f"the file holds {len(names)} models", remedy)
    if (name := name or next(iter(names))) not in names:
        raise Invalid(f"the file has no model {name}", choices(name, names, "models"))
    model = names[name]
    # A discrete model in a scenario is for that scenario's sampling time alone.
    is_discrete = str(model.get("time")).strip().lower() != "continuous" and "file" not in model
    if path and data.get("dt") is not None and is_discrete:
        model = {"dt": data["dt"], **model}
    return name, child(path, name), model


def included(data: Any, path: str, reading: Reading, depth: int = 0) -> tuple[Any, Reading] | None:
    """A model's keys with those of its `file` among them, and a reading that places each in its own file."""
    if not isinstance(data, Mapping) or data.get("file") is None:
        return data, reading
    beside = dict(data)
    naming = {key: beside.pop(key) for key in ("file", "name") if key in beside}
    if (keys := validated(MatrixFileKeys, naming, path, reading)) is None:
        return None
    with reading.at(child(path, "file")):
        if depth == _DEEPEST:
            raise Invalid("these model files name each other without end", "Let one of them hold the model.")
        file = reading.origin.resolve(keys.file)
        inner = replace(reading, origin=Origin(str(file)))
        _, where, model = model_in(file, keys.name, inner)
        if not isinstance(model, Mapping):
            raise Invalid(f"{format_value(file.name)} holds no model", "Write a model's keys in it.")
        if (found := included(model, where, inner, depth + 1)) is None:
            return None
        kept = _anchored(found[0], file.parent.absolute())
        outer_origin, inner_origin = reading.origin, found[1].origin

        def place_of(key_path: str) -> str:
            below = key_path.removeprefix(path).lstrip(".")
            if not below or _holds(beside, below) or not _holds(kept, below):
                return outer_origin.locate(key_path)
            return inner_origin.locate(child(where, below))

        origin = _Merged(outer_origin.file, outer_origin.folder, place_of=place_of)
        return overridden(kept, beside), replace(reading, origin=origin)
    return None


def _holds(model: Mapping[str, Any], key_path: str) -> bool:
    key, _, below = key_path.replace("[", ".").partition(".")
    if key in _ONE_BY_ONE and below and isinstance(model.get(key), Mapping):
        return _holds(model[key], below)
    return key in model


def overridden(kept: dict[str, Any], beside: dict[str, Any]) -> dict[str, Any]:
    """A model's keys with others in their place."""
    given = {key for key, value in beside.items() if value is not None}
    pairs = [pair for forms in _EITHER_FORM for pair in (forms, forms[::-1])]
    displaced = {key for new, old in pairs if given & set(new) for key in old}
    merged = {key: value for key, value in kept.items() if key not in displaced} | beside
    for key, over in beside.items():
        if not (isinstance(under := kept.get(key), dict) and isinstance(over, dict)):
            continue
        if key in _ONE_BY_ONE:
            merged[key] = under | over
        elif key == "variables" and over and set(over) <= _SETTINGS:
            merged[key] = overridden(under, over)
    return merged


def _anchored(value: Any, folder: Path) -> Any:
    """The same data, with the files that it names found from `folder`."""
    if isinstance(value, list):
        return [_anchored(item, folder) if isinstance(item, Mapping) else item for item in value]
    if not isinstance(value, Mapping):
        return value
    anchored = {key: _anchored(item, folder) for key, item in value.items()}
    if isinstance(name := value.get("file"), str):
        anchored["file"] = str(Origin(folder=folder).resolve(name))
    return anchored


def _from_archive(archive: Archive, struct: str | None) -> dict[str, Any]:
    names = archive.names(struct or "")
    structs = [] if struct else [name for name in names if archive.is_struct(name)]
    if len(structs) == 1 and not {"A", "a", "num"} & set(names):
        return _from_archive(archive, structs[0])

    def numbers(name: str) -> Any:
        return archive.matrix(f"{struct}.{name}" if struct else name)

    if "A" not in names and {"num", "den"} <= set(names):
        spelt = {"num": "num", "den": "den"}
    elif "A" not in names and {"a", "b", "c"} <= set(names):
        spelt = {name.upper(): name for name in "abcd" if name in names}
    else:
        spelt = {name: name for name in _VARIABLES if name in names or name in "ABC"}
    found = {key: numbers(name) for key, name in spelt.items()}
    model: dict[str, Any] = {key: array.tolist() for key, array in found.items() if array.size}
    # MATLAB calls the sampling time Ts and python-control dt. In both, 0 is continuous time.
    if period := next((name for name in ("Ts", "dt") if name in names), None):
        seconds = numbers(period).ravel().tolist()
        if seconds == [0]:
            model["time"] = "continuous"
        elif seconds != [-1]:
            model["dt"] = seconds[0] if len(seconds) == 1 else seconds
    if "delay" in names:
        seconds = numbers("delay").ravel().tolist()
        model["delay"] = seconds[0] if len(seconds) == 1 else seconds
    return model
