"""Design and run controllers that make a fleet of linear agents move as one.

`__all__` is the whole public API; the sub-packages are internal. Names load on first use, so that an
agent's process imports only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flockstep._design import design
    from flockstep._launch import launch
    from flockstep._result import Result, open_recording
    from flockstep._running import run, simulate
    from flockstep._scenario import Model, Scenario, load
    from flockstep.agent.plants.own import Plant
    from flockstep.protocol.errors import (
        DesignError,
        FlockstepError,
        InputError,
        RecordingError,
        RefusedError,
        RunError,
        ScenarioError,
    )

__all__ = [
    "DesignError",
    "FlockstepError",
    "InputError",
    "Model",
    "Plant",
    "RecordingError",
    "RefusedError",
    "Result",
    "RunError",
    "Scenario",
    "ScenarioError",
    "design",
    "launch",
    "load",
    "open_recording",
    "run",
    "simulate",
]

_HOMES = {
    "design": "_design",
    "launch": "_launch",
    "Plant": "agent.plants.own",
    **dict.fromkeys(["Result", "open_recording"], "_result"),
    **dict.fromkeys(["run", "simulate"], "_running"),
    **dict.fromkeys(["Model", "Scenario", "load"], "_scenario"),
    **{name: "protocol.errors" for name in __all__ if name.endswith("Error")},
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'flockstep' has no attribute {name!r}")
        return getattr(importlib.import_module(f"flockstep.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
