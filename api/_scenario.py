"""`Model`, `Scenario` and `load`: a scenario from Python objects. These names are public for good."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from flockstep.common.errors import counted
from flockstep.scenario import limits
from flockstep.scenario.graphs.links import NodesAndEdges
from flockstep.scenario.loading import load_document
from flockstep.scenario.matrices import LabelledRows
from flockstep.scenario.models.definitions import read_system, self_contained
from flockstep.scenario.models.foreign import is_system, system_keys
from flockstep.scenario.reading import Invalid, Origin, Reading, child
from flockstep.scenario.resolve import resolve
from flockstep.scenario.spec import Spec

_PLAIN = (str, int, float, bool, type(None))


class Model:
    """One kind of agent: x⁺ = A x + B u + E ω, y = C x + G ω, ω⁺ = S ω.

    The arguments are the keys of a model in a scenario file. A matrix is an array, nested lists, a number
    or MATLAB text. The model keeps its own copy of each, and raises `ScenarioError` with every fault.

    Args:
        A, B, C: The plant.
        num, den: In their place, a transfer function with one input and output, in descending powers.
        file: In their place, a file that holds a model. The other arguments override what it says.
        delay: Seconds of dead time at the input.
        E, G, S: The disturbance. An E or G that is left out is zero.
        Cm: What the agent measures of its own state, where there is a reference. By default, y.
        D: Must be zero, unless there is a `delay`.
        time: A continuous model is sampled at the scenario's `dt`, with a zero-order hold on u.
        disturbances: In place of E, G and S, such as `[{"hz": 50, "enters": "output"}]`.
        design: Requirements for the controller, such as `{"settling_time": 15}` or `{"method": "track"}`.
        start: What is of size 1 where an agent's x0 is left out: each `"state"`, which is the default for
            matrices, or the `"output"`, which is the default for a transfer function. With `"rest"`, x0 is 0.
        u0, y0: The operating point. The plant relates u − u0 to y − y0; all else uses u and y themselves.
        u_min, u_max: The limits of the input: a number, or one for each. `u_max` alone means ±`u_max`.
        y_min, y_max: An output beyond these ends the run as failed.
        uncertainty: What the design must tolerate at each input, such as `{"gain": 0.3, "delay": 0.1}`.
        actual: How the simulated plant differs from the model, such as `{"gain": 0.8, "noise": 0.01}`.
        x_max: How far a robust plan may move some states, by number or name, such as `{"pitch": 0.35}`.
        variables: What the signals are called in an FMU or a MuJoCo file, as `flockstep linearize` writes it.

    Example:
        >>> Model([[0, 1], [0, 0]], [0, 1], [1, 0], time="continuous", disturbances=[{"hz": 0}])
        <Model: continuous, 2 states, 1 input, 1 output, 1 disturbance state>
    """

    __slots__ = ("_keys", "_summary")

    def __init__(
        self,
        A: ArrayLike | None = None,
        B: ArrayLike | None = None,
        C: ArrayLike | None = None,
        *,
        E: ArrayLike | None = None,
        G: ArrayLike | None = None,
        S: ArrayLike | None = None,
        Cm: ArrayLike | None = None,
        D: ArrayLike | None = None,
        time: Literal["discrete", "continuous"] = "discrete",
        disturbances: Sequence[Mapping[str, Any]] | None = None,
        design: Mapping[str, Any] | None = None,
        num: ArrayLike | None = None,
        den: ArrayLike | None = None,
        delay: float | None = None,
        file: str | os.PathLike[str] | None = None,
        start: Literal["state", "output", "rest"] | None = None,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        uncertainty: Mapping[str, float] | None = None,
        actual: Mapping[str, Any] | None = None,
        x_max: Mapping[Any, float] | None = None,
        variables: Mapping[str, Any] | None = None,
    ) -> None:
        plant = {"A": A, "B": B, "C": C, "D": D, "num": num, "den": den, "delay": delay, "file": file}
        rest = {"E": E, "G": G, "S": S, "Cm": Cm, "disturbances": disturbances, "design": design}
        rest |= {"u0": u0, "y0": y0, "u_min": u_min, "u_max": u_max, "y_min": y_min, "y_max": y_max}
        rest |= {"uncertainty": uncertainty, "actual": actual, "x_max": x_max, "variables": variables}
        # The default must not override a file.
        self._adopt({**plant, **rest, "start": start, "time": None if file and time == "discrete" else time})

    @classmethod
    def from_system(
        cls,
        sys: Any,
        *,
        E: ArrayLike | None = None,
        G: ArrayLike | None = None,
        S: ArrayLike | None = None,
        Cm: ArrayLike | None = None,
        disturbances: Sequence[Mapping[str, Any]] | None = None,
        design: Mapping[str, Any] | None = None,
        delay: float | None = None,
        u0: ArrayLike | None = None,
        y0: ArrayLike | None = None,
        u_min: ArrayLike | None = None,
        u_max: ArrayLike | None = None,
        y_min: ArrayLike | None = None,
        y_max: ArrayLike | None = None,
        uncertainty: Mapping[str, float] | None = None,
        actual: Mapping[str, Any] | None = None,
        x_max: Mapping[Any, float] | None = None,
        variables: Mapping[str, Any] | None = None,
    ) -> Self:
        """A model from a python-control or scipy.signal system: state space, transfer function or zpk.

        The system says whether it is continuous. If it has a sampling time, the scenario's `dt` must be the
        same. A transfer function's states are flockstep's choice, so convert it to state space yourself if
        you want to give E, Cm or an agent's x0. Without an x0, its output starts at a size of about 1.

        Args:
            sys: The system.
            E, G, S, Cm, disturbances, design, delay: As for `Model`.
            u0, y0, u_min, u_max, y_min, y_max, uncertainty, actual, x_max, variables: As for `Model`.
        """
        reading = Reading()
        with reading.at("sys"):
            keys = system_keys(sys)
        reading.raise_faults()
        keys = dict(keys, u0=u0, y0=y0, u_min=u_min, u_max=u_max, y_min=y_min, y_max=y_max)
        keys |= {"uncertainty": uncertainty, "actual": actual, "x_max": x_max, "variables": variables}
        model = cls.__new__(cls)
        model._adopt(dict(keys, E=E, G=G, S=S, Cm=Cm, disturbances=disturbances, design=design, delay=delay))
        return model

    def _adopt(self, given: Mapping[str, Any]) -> None:
        reading = Reading(Origin(folder=Path()))
        keys = copied({key: value for key, value in given.items() if value is not None}, "", reading)
        system = read_system(keys, None, "", reading)
        reading.raise_faults()
        assert system is not None
        self._keys = self_contained(keys, system, "", reading)
        sizes = {"state": len(system.A), "input": system.B.shape[1], "output": len(system.C)}
        sizes["disturbance state"] = len(system.S)
        counts = [counted(size, noun) for noun, size in sizes.items() if size]
        self._summary = ", ".join([self._keys.get("time", "discrete"), *counts])

    def __repr__(self) -> str:
        return f"<Model: {self._summary}>"


class Scenario:
    """A fleet, its graph and its script, validated. It never changes: `replace` makes another.

    The arguments are the keys of a scenario file, and numpy values may stand anywhere in them. Faults
    raise one `ScenarioError` that lists them all. Whether a controller exists is for `design` to say.

    Args:
        models: By name, each a `Model`, a python-control or scipy.signal system, or a dict.
        graph: A dict such as `{"kind": "ring"}` or `{"edges": [(1, 2), (2, 3, 0.5)]}`, or a networkx graph.
            An edge u → v means that v listens to u, an undirected one works both ways, and its `weight`,
            `delay` and `loss` attributes count. A node's id is the node as text. In `{"adjacency": matrix}`
            and `{"laplacian": matrix}`, row i listens to column j; the matrix may be sparse, or a data frame.
            A `"delay"` in seconds and a `"loss"` in the dict hold for all links.
        agents: Such as `[{"id": "lead", "x0": [0, 18]}, {"count": 5}]`. By default, the graph's nodes.
        reference: What every output follows, such as `{"ramp": 20}`. Without one, the outputs agree.
        gains: `{"K": ..., "H": ...}` or `{"decay": 0.98}`.
        events: Such as `[{"at": 400, "leave": 3}]`.
        name: For titles and for the recording's file name.
        dt: Seconds per tick.
        ticks: The run is ticks 0 to `ticks` − 1.
        seed: Fixes every x0 and w0 that is not given, a random graph, the noise, and which messages are lost.
        tolerance: The error below which the fleet counts as synchronized.
        on_failure: What becomes of an agent whose process dies.
        outputs: Their names and units for figures and messages, such as `[{"name": "height", "unit": "m"}]`.

    Example:
        >>> Scenario(models={"tank": Model(1, 0.1, 1)}, agents=[{"count": 6}], graph={"kind": "ring"})
        <Scenario 'scenario': 6 agents of 1 model, 6 links, 1,000 ticks of 1 s>
    """

    __slots__ = ("_document", "_folder", "_spec")

    _document: dict[str, Any]
    _folder: Path
    _spec: Spec

    def __init__(
        self,
        *,
        models: Mapping[str, Any],
        graph: Any,
        agents: Sequence[Any] | int | None = None,
        reference: Mapping[str, Any] | None = None,
        gains: Mapping[str, Any] | None = None,
        events: Sequence[Mapping[str, Any]] | None = None,
        name: str = "scenario",
        dt: float = 1.0,
        ticks: int = 1000,
        seed: int = 0,
        tolerance: float = 1e-6,
        on_failure: Literal["restart", "drop", "abort"] = "restart",
        outputs: Sequence[str | Mapping[str, str]] | None = None,
    ) -> None:
        fleet = {"models": models, "graph": graph, "agents": agents, "reference": reference, "gains": gains}
        run = {"dt": dt, "ticks": ticks, "seed": seed, "tolerance": tolerance, "on_failure": on_failure}
        self._adopt(
            {}, {**fleet, **run, "events": events, "name": name, "outputs": outputs}, Path().absolute()
        )

    def replace(self, **changes: Any) -> Self:
        """A new scenario with these arguments in place of its own. None gives an argument's default.

        Everything is resolved afresh: a new `dt` samples continuous models again, and files are read again.

        Args:
            changes: Any arguments of `Scenario`.
        """
        other = type(self).__new__(type(self))
        other._adopt({**self._document, "name": self.name}, changes, self._folder)
        return other

    def _adopt(self, kept: dict[str, Any], given: dict[str, Any], folder: Path) -> None:
        reading = Reading(Origin(folder=folder))
        merged = kept | copied(given, "", reading)
        self._document = {key: value for key, value in merged.items() if value is not None}
        self._folder = folder
        self._spec = resolve(self._document, reading)

    @property
    def name(self) -> str:
        """A file's scenario is named after the file, unless it says otherwise."""
        return self._spec.name

    @property
    def dt(self) -> float:
        """Seconds per tick."""
        return self._spec.dt

    @property
    def ticks(self) -> int:
        """The length of the run."""
        return self._spec.ticks

    @property
    def tolerance(self) -> float:
        """The error below which the fleet counts as synchronized."""
        return self._spec.tolerance

    @property
    def agent_ids(self) -> tuple[str, ...]:
        """The agents at tick 0, in order. Ids are text, also where they were given as numbers."""
        return tuple(self._spec.graph.sources)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is allowed but doubtful, such as a tone that the sampling aliases."""
        return self._spec.warnings

    def __repr__(self) -> str:
        spec = self._spec
        parts = [
            f"{counted(len(spec.agents), 'agent')} of {counted(len(spec.models), 'model')}",
            counted(sum(map(len, spec.graph.sources.values())), "link"),
            *(["a reference"] if spec.reference else []),
            *([counted(len(spec.events), "event")] if spec.events else []),
            f"{counted(spec.ticks, 'tick')} of {spec.dt:g} s",
        ]
        return f"<Scenario {spec.name!r}: {', '.join(parts)}>"


def load(source: str | os.PathLike[str]) -> Scenario:
    """The scenario in a YAML, JSON or TOML file, or the bundled example of that name.

    Raises `ScenarioError` with every fault, each with its file, its line and a remedy.

    Args:
        source: The file's path, or the example's name.

    Example:
        >>> load("homogeneous-6").replace(ticks=2000)
        <Scenario 'homogeneous-6': 6 agents of 1 model, 7 links, 2,000 ticks of 1 s>
    """
    scenario = Scenario.__new__(Scenario)
    scenario._spec, scenario._document, folder = load_document(source)
    scenario._folder = folder.absolute()
    return scenario


def copied(given: Mapping[str, Any], path: str, reading: Reading) -> dict[str, Any]:
    """The arguments as plain data, which nothing that the caller does later can alter."""
    result = {}
    for key, value in given.items():
        with reading.at(inner := child(path, str(key))):
            if inner == "models" and isinstance(value, Mapping):
                result[key] = copied(value, inner, reading)
            else:
                result[key] = _plain(value, 0)
    reading.raise_faults()
    return result


def _plain(value: Any, depth: int) -> Any:
    if type(value) in _PLAIN:
        return value
    if depth > limits.NESTING:
        remedy = "Check that it does not hold itself."
        raise Invalid(f"this is nested more than {limits.NESTING} deep", remedy)
    if isinstance(value, list | tuple | range):
        return [item if type(item) in _PLAIN else _plain(item, depth + 1) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.kind == "c" and not value.imag.any():
            value = value.real
        return _plain(value.astype(float).tolist() if value.dtype.kind == "f" else value.tolist(), depth + 1)
    if isinstance(value, Model):
        return value._keys
    if isinstance(value, os.PathLike):
        return os.fsdecode(value)
    if isinstance(value, set | frozenset):
        return _plain(sorted(value, key=str), depth)
    if hasattr(value, "toarray"):
        # Only a graph's matrix may be this large, and it stays sparse.
        return value.copy() if max(value.shape) > limits.MATRIX_SIDE else _plain(value.toarray(), depth + 1)
    if hasattr(value, "to_numpy"):
        rows = LabelledRows(_plain(value.to_numpy(), depth + 1))
        sides = [getattr(value, side, ()) for side in ("index", "columns")]
        rows.rows, rows.columns = (list(map(str, side)) for side in sides)
        names = [str(getattr(side, "name", None) or "") for side in sides]
        rows.corner = "/".join(names) * any(names)
        return rows
    if hasattr(value, "is_directed") and hasattr(value, "edges"):
        return _nodes_and_edges(value)
    return _plain(system_keys(value), depth + 1) if is_system(value) else value


def _nodes_and_edges(graph: Any) -> NodesAndEdges:
    ids = {node: _plain(node, 0) if isinstance(node, float | np.generic) else str(node) for node in graph}
    edges: list[Any] = []
    for u, v, data in graph.edges(data=True):
        weight = _plain(data.get("weight", 1.0), 0)
        faults = {key: _plain(data[key], 0) for key in ("delay", "loss") if key in data}
        keys = {"from": ids[u], "to": ids[v], "weight": weight, **faults}
        edges.append(keys if faults else [ids[u], ids[v], weight])
    return NodesAndEdges(list(ids.values()), edges, undirected=not graph.is_directed())
