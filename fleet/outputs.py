"""What a fleet's outputs are called, for figures and messages."""

from collections.abc import Sequence
from typing import NamedTuple


class OutputLabel(NamedTuple):
    """The name and the unit of one output. Both are the user's text, and either may be empty."""

    name: str = ""
    unit: str = ""

    def amount(self, value: float, per: str = "") -> str:
        """Such as "3.2 m" or, with `per`, "3.2 m/s"."""
        if self.unit:
            return f"{value:.3g} {self.unit}" + f"/{per}" * bool(per)
        return f"{value:.3g}" + f" per {per}" * bool(per)


def output_at(outputs: Sequence[OutputLabel], index: int) -> OutputLabel:
    """One that has no name goes by its number."""
    name, unit = outputs[index] if index < len(outputs) else OutputLabel()
    return OutputLabel(name or f"output {index + 1}", unit)


def in_common(outputs: Sequence[OutputLabel]) -> OutputLabel:
    """For a figure that is taken over several outputs: their unit, if they share one."""
    units = {output.unit for output in outputs}
    return OutputLabel(unit=units.pop() if len(units) == 1 else "")
