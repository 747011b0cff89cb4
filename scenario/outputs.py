"""The scenario's `outputs`: the name and the unit of each, by default those in the models' `variables`."""

from typing import Any

from flockstep.common.errors import counted
from flockstep.fleet.outputs import OutputLabel, output_at
from flockstep.scenario.models.definitions import Models
from flockstep.scenario.reading import Reading, child
from flockstep.scenario.schema import OutputKeys, as_mapping, validated


def read_outputs(data: Any, models: Models, count: int | None, reading: Reading) -> tuple[OutputLabel, ...]:
    """`count` is how many outputs the models have, where that is known."""
    entries = [] if data is None else data if isinstance(data, list | tuple) else [data]
    given = [
        validated(OutputKeys, as_mapping(entry, "name"), child("outputs", i), reading) or OutputKeys()
        for i, entry in enumerate(entries)
    ]
    if count is None:
        return ()
    if given and len(given) != count:
        problem = f"this has {counted(len(given), 'entry', 'entries')}, "
        problem += f"but the models have {counted(count, 'output')}"
        reading.fault("outputs", problem, "Give one for each, as in [{name: height, unit: m}].")
        return ()
    for i, keys in enumerate(given):
        if keys.name and keys.name in (earlier.name for earlier in given[:i]):
            problem = f"two outputs are named {keys.name}"
            reading.fault(child("outputs", i), problem, "Give each its own name.")
    outputs = list(default_outputs(models) or [OutputLabel()] * count)
    for i, keys in enumerate(given):
        outputs[i] = OutputLabel(keys.name or outputs[i].name, keys.unit or outputs[i].unit)
    for i in range(count):
        _warn_of_mixed_units(models, i, output_at(outputs, i).name, reading)
    return tuple(outputs) if any(map(any, outputs)) else ()


def default_outputs(models: Models) -> tuple[OutputLabel, ...]:
    """Each has the name that the first model gives it, and the unit on which the models agree."""
    known = [system for system in models.values() if system]
    names = next((system.variables.outputs for system in known if system.variables.outputs), ())
    outputs = []
    for i in range(len(known[0].C)):
        units = list(_models_by_unit(models, i))
        outputs.append(OutputLabel(names[i] if names else "", units[0] if len(units) == 1 else ""))
    return tuple(outputs) if any(map(any, outputs)) else ()


def _models_by_unit(models: Models, index: int) -> dict[str, str]:
    """Each unit in which a model gives this output, with the first model that does."""
    found: dict[str, str] = {}
    for name, system in models.items():
        if system and system.variables.units and (unit := system.variables.units[index]):
            found.setdefault(unit, name)
    return found


def _warn_of_mixed_units(models: Models, index: int, name: str, reading: Reading) -> None:
    if len(units := list(_models_by_unit(models, index).items())) > 1:
        (unit, model), (other_unit, other) = units[:2]
        reading.warn(
            reading.origin.locate(child(child("models", other), "variables.units")),
            f"the model {other} gives {name} in {other_unit}, but {model} gives it in {unit}",
            "The agents compare their outputs as plain numbers, so give all models the same unit.",
        )
