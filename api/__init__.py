"""Design and run controllers that make a fleet of linear agents move as one.

`__all__` is the whole public API; the sub-packages are internal. Names load on first use, so that an
agent's process imports only what it needs.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from flockstep._design import Controller, Design, design
    from flockstep._launch import LiveFleet, launch
    from flockstep._result import Result, open_recording
    from flockstep._running import run, simulate
    from flockstep._scenario import Model, Scenario, load
    from flockstep.agent.plants.own import Plant
    from flockstep.common.errors import DesignError, Fault, FlockstepError, InputError, RecordingError
    from flockstep.common.errors import RefusedError, RunError, ScenarioError  # isort: skip

# In the order of the API reference.
__all__ = ["Model", "Scenario", "load", "simulate", "run", "launch", "LiveFleet", "Result"]  # noqa: RUF022
__all__ += ["open_recording", "design", "Design", "Controller", "Plant", "Fault"]  # noqa: RUF022
__all__ += ["FlockstepError", "InputError", "ScenarioError", "DesignError"]  # noqa: RUF022
__all__ += ["RecordingError", "RefusedError", "RunError"]

_HOMES = {
    "_design": ["Controller", "Design", "design"],
    "_launch": ["LiveFleet", "launch"],
    "_result": ["Result", "open_recording"],
    "_running": ["run", "simulate"],
    "_scenario": ["Model", "Scenario", "load"],
    "agent.plants.own": ["Plant"],
    "common.errors": __all__,
}
__version__: str

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("flockstep")
        if home := next((home for home, names in _HOMES.items() if name in names), None):
            return getattr(importlib.import_module(f"flockstep.{home}"), name)
        raise AttributeError(f"module 'flockstep' has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
