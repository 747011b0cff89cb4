"""The keys of a scenario. Each mapping is validated by itself, so that one fault hides no other."""

from collections.abc import Mapping
from functools import cache, partial
from typing import Annotated, Any, Literal, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError
from pydantic_core import ErrorDetails

from flockstep.scenario import limits, values
from flockstep.scenario.reading import Invalid, Reading, child, choices, format_value, nearest


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _warmup(value: Any) -> int | None:
    try:
        ticks = None if _word(value) == "auto" else values.integer(value)
    except Invalid:
        ticks = -1
    if ticks is not None and ticks < 0:
        raise Invalid(f"{format_value(value)} is no warm-up", "Write `auto`, or a number of ticks from 0 up.")
    return ticks


Word = BeforeValidator(_word)
Number = Annotated[float, BeforeValidator(values.number)]
Integer = Annotated[int, BeforeValidator(values.integer)]
Count = Annotated[Integer, Field(ge=1)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Decay = Annotated[Number, Field(gt=0, lt=1)]
Weight = Annotated[float, BeforeValidator(values.weight)]
LinkDelay = Annotated[float, BeforeValidator(values.link_delay)]
Loss = Annotated[float, BeforeValidator(values.loss)]
Id = Annotated[str, BeforeValidator(values.label)]
ModelName = Annotated[str, BeforeValidator(partial(values.label, what="model name"))]
Name = Annotated[str, BeforeValidator(partial(values.label, what="name", longest=limits.NAME_LENGTH))]
FileName = Annotated[str, BeforeValidator(partial(values.label, what="file name", longest=4096))]
SignalName = Annotated[str, BeforeValidator(values.signal_name)]
Unit = Annotated[str, BeforeValidator(values.unit)]
Time = Annotated[Literal["discrete", "continuous"], Word]


class SectionKeys(BaseModel):
    """The base of the keys that one place in a scenario may have.

    A field of type Any has several forms, and is read by the module that knows them.
    """

    model_config = ConfigDict(frozen=True, defer_build=True)


class ScenarioKeys(SectionKeys):
    """The keys at the top of a scenario."""

    name: Name | None = None
    dt: Positive = 1.0
    ticks: Count = 1000
    seed: Integer = 0
    tolerance: NotNegative = 1e-6
    on_failure: Annotated[Literal["restart", "drop", "abort"], Word] = "restart"
    models: Any
    gains: Any = None
    reference: Any = None
    agents: Any = None
    graph: Any
    events: Any = None
    outputs: Any = None


class OutputKeys(SectionKeys):
    """The keys of an entry of `outputs`."""

    name: SignalName | None = None
    unit: Unit | None = None


class PlantKeys(SectionKeys):
    """The keys that a model shares with an `actual`."""

    time: Time = "discrete"
    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    num: Any = None
    den: Any = None
    delay: NotNegative = 0.0
    E: Any = None
    G: Any = None
    S: Any = None
    Cm: Any = None
    disturbances: Any = None


class ActualKeys(PlantKeys):
    """The keys of `actual`."""

    gain: Any = None
    noise: Any = None
    plant_noise: Any = None
    u_min: Any = None
    u_max: Any = None
    set: Any = None


class UncertaintyKeys(SectionKeys):
    """The keys of `uncertainty`."""

    gain: Annotated[NotNegative, Field(lt=1)] | None = None
    delay: NotNegative | None = None


class VariablesKeys(SectionKeys):
    """The keys of `variables`."""

    inputs: Any = None
    outputs: Any = None
    states: Any = None
    rest: Any = None
    settle: NotNegative = 0.0
    step: NotNegative = 0.0
    units: Any = None
    set: Any = None
    interface: Annotated[Literal["me", "cs"], Word] | None = None
    mixer: bool = False


class ModelKeys(PlantKeys):
    """The keys of a model."""

    dt: Positive | None = None
    u0: Any = None
    y0: Any = None
    u_min: Any = None
    u_max: Any = None
    y_min: Any = None
    y_max: Any = None
    x_max: Any = None
    variables: Any = None
    uncertainty: Any = None
    actual: Any = None
    source: Any = None
    design: Any = None
    start: Annotated[Literal["state", "output", "rest"], Word] | None = None
    file: FileName | None = None
    name: Name | None = None


class DisturbanceKeys(SectionKeys):
    """The keys of an entry of `disturbances`."""

    hz: NotNegative
    enters: Annotated[Literal["input", "output", "both"], Word] = "input"
    channels: Any = None


class DesignKeys(SectionKeys):
    """The keys of a model's `design`."""

    Gamma: Any = None
    Bp: Any = None
    Dp: Any = None
    Aq: Any = None
    Bq: Any = None
    Cq: Any = None
    Dq: Any = None
    method: Annotated[Literal["auto", "match", "track", "robust"], Word] = "auto"
    decay: Decay | None = None
    settling_time: Positive | None = None


class GainsKeys(SectionKeys):
    """The keys of `gains`."""

    K: Any = None
    H: Any = None
    decay: Decay | None = None


class MatrixFileKeys(SectionKeys):
    """The keys of a matrix, or of a whole model, that is read from a file."""

    file: FileName
    name: Name | None = None


class ReferenceKeys(SectionKeys):
    """The keys of `reference`."""

    time: Time = "discrete"
    A: Any = None
    C: Any = None
    x0: Any = None
    constant: Any = None
    ramp: Any = None
    sinusoid: Any = None
    roots: Any = None
    order: Annotated[Count, Field(le=limits.EXOSYSTEM)] | None = None


class SinusoidKeys(SectionKeys):
    """The keys of one term of `sinusoid`."""

    hz: Positive
    amplitude: Any = 1.0
    phase: Any = 0.0


class MemberKeys(SectionKeys):
    """The keys that an entry of `agents` shares with a join."""

    model: ModelName | None = None
    x0: Any = None
    w0: Any = None
    actual: Any = None
    offset: Any = None
    degree_bound: NotNegative | None = None


class AgentKeys(MemberKeys):
    """The keys of an entry of `agents`."""

    id: Id | None = None
    count: Count | None = None


class GraphKeys(SectionKeys):
    """The keys of `graph`."""

    kind: Annotated[Literal["ring", "chain", "star", "grid", "complete", "random"], Word] | None = None
    edges: Any = None
    file: FileName | None = None
    adjacency: Any = None
    laplacian: Any = None
    weight: Weight = 1.0
    delay: LinkDelay = 0.0
    loss: Loss = 0.0
    undirected: bool = False
    columns: Count | None = None
    degree: Count | None = None
    seed: Integer | None = None


class PairKeys(SectionKeys):
    """The keys that name the two ends of a link."""

    source: Id = Field(alias="from")
    listener: Id = Field(alias="to")


class QualityKeys(SectionKeys):
    """The keys that say how well one agent hears another."""

    weight: Weight | None = None
    delay: LinkDelay | None = None
    loss: Loss | None = None

    @property
    def written(self) -> tuple[float | None, float | None, float | None]:
        return self.weight, self.delay, self.loss


class LinkKeys(QualityKeys, PairKeys):
    """The keys of a link."""


class NeighbourKeys(QualityKeys):
    """The keys of an entry of `listens_to` or `heard_by`."""

    id: Id


class UnlinkKeys(PairKeys):
    """The keys of an unlink."""

    force: bool = False


class EventKeys(SectionKeys):
    """The keys of an event in a live command."""

    join: Any = None
    leave: Any = None
    link: Any = None
    unlink: Any = None
    disturb: Any = None
    reference: Any = None
    formation: Any = None
    force: bool = False


class ScriptedEventKeys(EventKeys):
    """The keys of an entry of `events`."""

    at: Annotated[Integer, Field(ge=0)]


class JoinKeys(MemberKeys):
    """The keys of a join."""

    id: Id
    listens_to: Any = None
    heard_by: Any = None
    warmup: Annotated[int | None, BeforeValidator(_warmup)] = None
    root: bool = False
    force: bool = False


class LeaveKeys(SectionKeys):
    """The keys of a leave."""

    id: Id
    bridge: bool = False
    force: bool = False


class DisturbKeys(SectionKeys):
    """The keys of a disturb event."""

    id: Id
    w: Any


class SetReferenceKeys(SectionKeys):
    """The keys of a reference event."""

    x: Any


_MAY_BE_BLANK = ("name", "agents", "events")
"""A blank one can only mean that there is none."""

K = TypeVar("K", bound=SectionKeys)


def validated(schema: type[K], data: Any, path: str, reading: Reading, *, salvage: bool = False) -> K | None:
    """The mapping as `schema`, or None. An empty value counts as left out, with a warning. For a setting,
    it is a fault.

    With `salvage`, a bad value gives way to its default, so that the other keys can still be examined.
    """
    known = _keys_of(schema)
    if not isinstance(data, Mapping):
        problem = f"expected keys with values, but found {format_value(data)}"
        reading.fault(path, problem, f"The keys are {', '.join(known)}.")
        return None
    misspelt = set()
    for key in data:
        if key not in known:
            misspelt.add(nearest(str(key), known))
            remedy = _key_remedy(str(key), known)
            reading.fault(child(path, str(key)), f"unknown key {format_value(key)}", remedy)
        elif data[key] is None and not known[key] and key not in _MAY_BE_BLANK:
            _warn_of_blank(key, path, reading)
    given = {key: value for key, value in data.items() if key in known and (value is not None or known[key])}
    try:
        return schema.model_validate(given)
    except ValidationError as failure:
        errors = failure.errors()
    for error in errors:
        key = str(error["loc"][0])
        given.pop(key, None)
        if error["type"] != "missing" or key not in misspelt:
            reading.reject(child(path, key), _explained(error, key))
    if not salvage:
        return None
    required = (name for name, field in schema.model_fields.items() if field.is_required())
    return schema.model_validate(dict.fromkeys(required) | given)


def as_mapping(data: Any, key: str) -> Any:
    """A bare value is short for a mapping with that one key."""
    return data if isinstance(data, dict | Mapping) else {key: data}


def as_list(data: Any, path: str, reading: Reading, example: str) -> list[Any]:
    """The entries of a list; none where it is left out, or is no list."""
    if isinstance(data, list | tuple):
        return list(data)
    if data is not None:
        reading.fault(path, f"expected a list, but found {format_value(data)}", f"Write it as in {example}.")
    return []


@cache
def _keys_of(schema: type[SectionKeys]) -> dict[str, bool]:
    """Each key, and whether it is a setting: a number or a word that has a default."""
    return {
        field.alias or name: type(field.default) in (int, float, str) and field.annotation is not Any
        for name, field in schema.model_fields.items()
    }


def _warn_of_blank(key: str, path: str, reading: Reading) -> None:
    meaning = "sets no limit" if key.endswith(("_min", "_max")) else "counts as left out"
    problem = f"`{key}` is blank, and so {meaning}"
    # A program may leave a key blank for each of many agents, which would crowd out all other warnings.
    if len(reading.warnings) < limits.FAULTS and sum(problem in text for text in reading.warnings) < 3:
        reading.warn(reading.origin.locate(child(path, key)), problem, "Give it a value, or delete the key.")


def _key_remedy(key: str, known: Mapping[str, bool]) -> str:
    if ":" in key:
        return "Put a space after the colon."
    if key.isdigit():
        return "If a comma was meant as a decimal mark, write a point; a list needs [brackets]."
    return choices(key, known, "keys here")


def _explained(error: ErrorDetails, key: str) -> Invalid:
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, Invalid):
        return cause
    if error["type"] == "missing":
        return Invalid(f"`{key}` is missing", "Add it: it has no default.")
    wanted = "true or false" if error["type"].startswith("bool") else error["msg"].split("should be ")[-1]
    return Invalid(f"`{key}` cannot be {format_value(error['input'])}", f"It must be {wanted}.")
