"""The record of a design's assumptions: which were tested, which failed, and what to do then."""

from dataclasses import dataclass, field

from flockstep.common.callbacks import Locate, key_path_only
from flockstep.common.errors import DesignError, Fault
from flockstep.fleet.system import Array
from flockstep.protocol.public_json import CheckJson


@dataclass
class Checklist:
    """The findings on the part of a scenario at the key path `path`, such as "models.car"."""

    path: str
    locate: Locate = key_path_only
    checks: list[CheckJson] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def place(self, key: str) -> str:
        """The place of a key under `path`. The fleet's own keys, under `gains`, stand for themselves."""
        return self.locate(key if key.startswith("gains") else f"{self.path}.{key}".rstrip("."))

    def passed(self, assumption: str, detail: str = "") -> None:
        self.checks.append(CheckJson(assumption=assumption, ok=True, detail=detail, required=True))

    def failed(self, assumption: str, key: str, problem: str, remedy: str) -> None:
        self.checks.append(CheckJson(assumption=assumption, ok=False, detail=problem, required=True))
        self.faults.append(Fault(self.place(key), problem, remedy))

    def refusal(self, assumption: str, key: str, problem: str, remedy: str) -> DesignError:
        """Note a failure, and give the error that ends the design."""
        self.failed(assumption, key, problem, remedy)
        return DesignError(*self.faults)

    def noted(self, assumption: str, ok: bool, detail: str) -> None:
        self.checks.append(CheckJson(assumption=assumption, ok=ok, detail=detail, required=False))

    def warn(self, key: str, problem: str, remedy: str) -> None:
        self.warnings.append(str(Fault(self.place(key), problem, remedy)))

    def stop_if_failed(self) -> None:
        """End the design here if the steps to come would build on a fault."""
        if self.faults:
            raise DesignError(*self.faults)

    def shaped(self, key: str, given: Array | None, rows: int, columns: int, why: str) -> Array | None:
        """A user's matrix in the shape that the design needs. A flat list may lie either way."""
        if given is None or given.shape == (rows, columns):
            return given
        if given.size == rows * columns and 1 in given.shape and 1 in (rows, columns):
            return given.reshape(rows, columns)
        name = key.rpartition(".")[2]
        problem = f"{name} is {given.shape[0]}×{given.shape[1]}, but must be {rows}×{columns}: {why}"
        self.failed(f"{name} has the right shape", key, problem, f"Correct it, or leave {name} out.")
        return None
