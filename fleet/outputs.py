"""What a fleet's outputs and inputs are called, for figures and messages."""

from collections.abc import Sequence
from typing import NamedTuple

from flockstep.fleet.system import System


class OutputLabel(NamedTuple):
    """The name and the unit of one output. Both are the user's text, and either may be empty."""

    name: str = ""
    unit: str = ""

    def amount(self, value: float, per: str = "") -> str:
        """Such as "3.2 m" or, with `per`, "3.2 m/s"."""
        if self.unit:
            return f"{value:.3g} {self.unit}" + f"/{per}" * bool(per)
        return f"{value:.3g}" + f" per {per}" * bool(per)

    def title(self, unnamed: str) -> str:
        """Such as "height (m)", for an axis or a button."""
        return (self.name or unnamed) + f" ({self.unit})" * bool(self.unit)


def input_name(system: System, index: int) -> str:
    """Such as "input 2" or, where the model's `variables` name it, "input throttle"."""
    return f"input {system.variables.inputs[index] if system.variables.inputs else index + 1}"


def output_at(outputs: Sequence[OutputLabel], index: int) -> OutputLabel:
    """One that has no name goes by its number."""
    name, unit = outputs[index] if index < len(outputs) else OutputLabel()
    return OutputLabel(name or f"output {index + 1}", unit)


def in_common(outputs: Sequence[OutputLabel]) -> OutputLabel:
    """For a figure that is taken over several outputs: their unit, if they share one."""
    units = {output.unit for output in outputs}
    return OutputLabel(unit=units.pop() if len(units) == 1 else "")
