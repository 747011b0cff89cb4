"""The benchmark's job, the paper's first example: as a scenario for flockstep, and as matrices for peers."""

import json
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.peers.job import Job
from flockstep.scenario import load_spec
from flockstep.synthesis import design_fleet


def first_example(path: Path, **changes: Any) -> Path:
    return _example("homogeneous-60", path, changes)


def without_events(folder: Path, name: str) -> Path:
    return _example(name, folder / f"{name}.json", {"events": None})


def _example(name: str, path: Path, changes: dict[str, Any]) -> Path:
    """Write a bundled example with some keys replaced. None removes a key."""
    keys = yaml.safe_load((files("flockstep.examples") / f"{name}.yaml").read_text("utf-8")) | changes
    path.write_text(json.dumps({key: value for key, value in keys.items() if value is not None}))
    return path


def ring(folder: Path, agents: int) -> Path:
    return first_example(folder / f"ring-{agents}.json", agents=[{"count": agents}])


def own_plants(agents: int) -> list[str]:
    """The options that give each agent of a ring a plant of its own."""
    factory = "benchmarks.peers.own_plant:TripleIntegrator"
    return [word for agent in range(1, agents + 1) for word in ("--plant", f"{agent}={factory}")]


def job_of(scenario: Path) -> Job:
    """Fold a ring's plant, controller and link weight into one matrix."""
    spec = load_spec(scenario)
    ((name, plant),) = spec.models.items()
    designed = design_fleet(spec.models, spec.gains, spec.reference, spec.locate).models[name].law
    assert designed is not None
    law = designed.linear_part()
    ((_, weight),), _ = spec.graph.weighted(spec.agents[0].id, law.degree_base)
    sizes = len(plant.A), len(law.A), len(plant.S), len(law.Cs)
    # Each signal is the matrix that gives it from (x, c, ω, the message heard).
    x, c, w, heard = np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))
    y, u = plant.C @ x + plant.G @ w, law.Cu @ c
    message = law.Cs @ c + np.eye(len(law.Cs), law.outputs) @ y
    next_x = plant.A @ x + plant.B @ u + plant.E @ w
    next_c = law.A @ c + law.Bm @ y + weight * law.Bn @ (message - heard)
    speak = message[:, : -len(heard)]
    step = np.vstack([next_x, next_c, speak @ np.vstack([next_x, next_c, plant.S @ w]), y, u])
    starts = [spec.initial(agent.id, plant, agent.x0, agent.w0) for agent in spec.agents]
    x0, w0 = map(np.array, zip(*starts, strict=True))
    return Job(step, speak, plant.S, np.pad(x0, [(0, 0), (0, len(c))]), w0)
