"""The scenario's `outputs`: the name and the unit of each, by default those in the models' `variables`."""

from collections.abc import Mapping
from typing import Any

from flockstep.common.errors import counted
from flockstep.fleet.outputs import OutputLabel, output_at
from flockstep.fleet.system import Variables
from flockstep.scenario.reading import Reading, child
from flockstep.scenario.schema import OutputKeys, as_mapping, validated

Outputs = tuple[OutputLabel, ...]


def read_outputs(data: Any, reading: Reading) -> Outputs:
    """What the key itself says."""
    outputs: list[OutputLabel] = []
    entries = [] if data is None else data if isinstance(data, list | tuple) else [data]
    names = set()
    for i, entry in enumerate(entries):
        path = child("outputs", i)
        keys = validated(OutputKeys, as_mapping(entry, "name"), path, reading) or OutputKeys()
        if keys.name and keys.name in names:
            reading.fault(path, f"two outputs are named {keys.name}", "Give each its own name.")
        names.add(keys.name)
        outputs.append(OutputLabel(keys.name or "", keys.unit or ""))
    return tuple(outputs)


def with_defaults(
    given: Outputs, variables: Mapping[str, Variables], count: int, reading: Reading
) -> Outputs:
    """The labels of `count` outputs. `variables` are by model."""
    if given and len(given) != count:
        problem = f"this has {counted(len(given), 'entry', 'entries')}, "
        problem += f"but the models have {counted(count, 'output')}"
        reading.fault("outputs", problem, "Give one for each, as in [{name: height, unit: m}].")
        return ()
    outputs = default_outputs(variables, count)
    if any(map(any, given)):
        pairs = zip(given, outputs or given, strict=True)
        outputs = tuple(OutputLabel(own.name or usual.name, own.unit or usual.unit) for own, usual in pairs)
    for i in range(count):
        _warn_of_mixed_units(variables, i, output_at(outputs, i).name, reading)
    return outputs


def default_outputs(variables: Mapping[str, Variables], count: int) -> Outputs:
    """Each has the name that the first model gives it, and the unit on which the models agree."""
    names = next((each.outputs for each in variables.values() if each.outputs), [""] * count)
    outputs = []
    for i, name in enumerate(names):
        units = list(_models_by_unit(variables, i))
        outputs.append(OutputLabel(name, units[0] if len(units) == 1 else ""))
    return tuple(outputs) if any(map(any, outputs)) else ()


def written_outputs(document: Mapping[str, Any], count: int) -> Outputs:
    """Those of a document that `spec_to_dict` wrote, without the cost of reading all of it."""
    variables = {name: Variables(**keys.get("variables", {})) for name, keys in document["models"].items()}
    return tuple(OutputLabel(**keys) for keys in document.get("outputs", ())) or default_outputs(
        variables, count
    )


def _models_by_unit(variables: Mapping[str, Variables], index: int) -> dict[str, str]:
    """Each unit in which a model gives this output, with the first model that does."""
    found: dict[str, str] = {}
    for model, each in variables.items():
        if each.units and each.units[index]:
            found.setdefault(each.units[index], model)
    return found


def _warn_of_mixed_units(variables: Mapping[str, Variables], index: int, name: str, reading: Reading) -> None:
    if len(units := list(_models_by_unit(variables, index).items())) > 1:
        (unit, model), (other_unit, other) = units[:2]
        reading.warn(
            reading.origin.locate(child(child("models", other), "variables.units")),
            f"the model {other} gives {name} in {other_unit}, but {model} gives it in {unit}",
            "The agents compare their outputs as plain numbers, so give all models the same unit.",
        )
