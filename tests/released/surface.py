"""The public surface of whichever flockstep is imported, as plain data."""

import inspect
import json
import typing

import click
import numpy as np
from released.driving import HERE, flockstep_command, live

import flockstep
from flockstep.console.cli import cli
from flockstep.scenario import schema

KEY_PLACES = {
    "": schema.ScenarioKeys,
    "models.NAME": schema.ModelKeys,
    "models.NAME.A": schema.MatrixFileKeys,
    "models.NAME.disturbances[]": schema.DisturbanceKeys,
    "models.NAME.design": schema.DesignKeys,
    "models.NAME.actual": schema.ActualKeys,
    "models.NAME.uncertainty": schema.UncertaintyKeys,
    "models.NAME.variables": schema.VariablesKeys,
    "gains": schema.GainsKeys,
    "reference": schema.ReferenceKeys,
    "reference.sinusoid[]": schema.SinusoidKeys,
    "agents[]": schema.AgentKeys,
    "graph": schema.GraphKeys,
    "graph.edges[]": schema.LinkKeys,
    "events[]": schema.ScriptedEventKeys,
    "events[].join": schema.JoinKeys,
    "events[].join.listens_to[]": schema.NeighbourKeys,
    "events[].leave": schema.LeaveKeys,
    "events[].unlink": schema.UnlinkKeys,
    "events[].disturb": schema.DisturbKeys,
    "events[].reference": schema.SetReferenceKeys,
}


def python_names():
    """Each name and member, with each argument's place, kind and default."""
    tank = flockstep.Scenario(models={"tank": flockstep.Model(1, 1, 1)}, graph=[[1, 2]], ticks=1)
    design, result = flockstep.design(tank), flockstep.simulate(tank)
    try:
        flockstep.load("no such scenario")
    except flockstep.InputError as error:
        instances = [design, design.controller(), result, error.faults[0], flockstep.InputError()]
    named = {name: getattr(flockstep, name) for name in flockstep.__all__}
    found = {f"flockstep.{name}": {} for name in named}
    named |= {kind.__name__: kind for kind in (flockstep.LiveFleet, *map(type, instances))}
    for name, value in named.items():
        if not inspect.isclass(value):
            found[name] = _call(value)
            continue
        if issubclass(value, Exception):
            found |= {f"{name} is a {base.__name__}": {} for base in value.__mro__[1:-2]}
        elif name in ("Model", "Scenario"):
            found[name] = _call(value)
        for member in (member for member in vars(value) if not member.startswith("_")):
            found[f"{name}.{member}"] = _call(getattr(value, member))
    for instance in instances:
        found |= {f"{type(instance).__name__}.{key}": {} for key in vars(instance) if not key.startswith("_")}
    return found


def _call(function):
    if not callable(function):
        return {}
    arguments = {"awaited": inspect.iscoroutinefunction(function)}
    for place, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        way = parameter.kind.description
        arguments[f"argument {name}"] = f"{way} {place}" if "positional" in way else way
        optional = parameter.default is not parameter.empty or "variadic" in way
        arguments[f"default {name}" if optional else f"required {name}"] = repr(parameter.default) * optional
    return arguments


def commands(command=cli, name="flockstep"):
    """Each command, with each flag's variable, number of values and default."""
    context, found = click.Context(command), {name: {}}
    places = iter(range(len(command.params)))
    for parameter in command.params:
        info = parameter.to_info_dict()
        default = info["default"] if isinstance(info["default"], str | int | float) else None
        takes = {key: info.get(key) for key in ("is_flag", "nargs", "multiple", "envvar")}
        spellings = parameter.opts if isinstance(parameter, click.Option) else [f"argument {next(places)}"]
        for spelling in spellings:
            found[name][spelling] = json.dumps(takes | {"default": default})
            if parameter.required:
                found[name][f"required {spelling}"] = ""
    for inner in command.list_commands(context) if isinstance(command, click.Group) else ():
        found |= commands(command.get_command(context, inner), f"{name} {inner}")
    return found


def scenario_keys():
    """The keys of each place in a scenario, with their defaults and the words that they allow."""
    found = {}
    for place, keys in KEY_PLACES.items():
        here = found[place] = {}
        for name, field in keys.model_fields.items():
            key = field.alias or name
            here[key] = ""
            here[f"required {key}" if field.is_required() else f"default {key}"] = repr(field.default)
            here |= {f"{key}: {word}": "" for word in _words(field.annotation)}
    return found


def _words(annotation):
    if typing.get_origin(annotation) is typing.Literal:
        return typing.get_args(annotation)
    return [word for inner in typing.get_args(annotation) for word in _words(inner)]


def output_keys(folder):
    """The keys of all that commands print as JSON, and the names in the files that they write."""

    def printed(*words):
        return _typed(json.loads(flockstep_command(folder, *words, "--json", check=False).stdout))

    scenarios = HERE / "238cdd9" / "scenarios"
    scenario, found = scenarios / "every-event.yaml", {}
    found["check of every method"] = printed(
        "check", HERE / "e3a9763" / "scenarios" / "mixed-methods.yaml", "--save", "mixed.npz"
    )
    found["check"] = printed("check", scenario, "--save", "saved.npz")
    found["check without a reference"] = printed("check", scenarios / "membership.yaml", "--save", "own.npz")
    found["a refusal"] = printed("simulate", "no such scenario")
    found["simulate"] = printed("simulate", scenario, "--out", "simulated.flock")
    found["verify"] = printed("verify", "simulated.flock")
    # At this rate every deadline is missed, so the result has a warning on any machine.
    with live(folder, "run", scenarios / "pendulum.yaml", "--paused", "--rate", 10**6, "--json") as run:
        for verb in (
            "step 3",
            "add 5 --listens-to 1",
            "link 1 3",
            "unlink 1 3",
            "disturb 1 2",
            "reference 1",
        ):
            found[f"ctl {verb.split()[0]}"] = printed("ctl", *verb.split())
        for verb in ("status", "remove 5", "pause", "stop"):
            found[f"ctl {verb.split()[0]}"] = printed("ctl", *verb.split())
        found["run"] = _typed(json.loads(run.communicate(timeout=90)[0]))
    flockstep_command(folder, "export", "simulated.flock", "exported.npz")
    for name in ("saved.npz", "own.npz", "mixed.npz", "exported.npz"):
        with np.load(folder / name) as arrays:
            found[name] = {key: f"{array.ndim} axes" for key, array in arrays.items()}
    heading = flockstep_command(folder, "export", "simulated.flock", "-").stdout.partition("\n")[0]
    found["exported.csv"] = {column: place for place, column in enumerate(heading.split(","))}
    return found


def _typed(value, path=""):
    """Each key's path, and its JSON type unless it is null."""
    if isinstance(value, dict):
        inner = [_typed(item, f"{path}.{key}") for key, item in value.items()]
    elif isinstance(value, list):
        inner = [_typed(item, f"{path}[]") for item in value]
    else:
        kind = {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value))
        return {path: ""} | ({f"type of {path}": kind} if kind else {})
    return {path: ""} | {key: kind for part in inner for key, kind in part.items()}


def breaks(released, now):
    """What a program written against `released` would miss in `now`."""
    found = []
    for name, facts in released.items():
        if name not in now:
            found.append(f"{name} is gone")
            continue
        kept = {key: value for key, value in facts.items() if not key.startswith("required ")}
        found += [
            f"{name}: {key} was {value!r}, and is {now[name].get(key, 'gone')!r}"
            for key, value in kept.items()
            if now[name].get(key) != value
        ]
        found += [
            f"{name}: {key} is new" for key in now[name] if key.startswith("required ") and key not in facts
        ]
    return found
