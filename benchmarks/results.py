"""A section's figures, their ratios against the targets, and both as Markdown."""

import math
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import Literal, NamedTuple

Key = tuple[str, str]
"""What was measured, and the quantity with its unit."""

_TESTS = {"at least": operator.ge, "above": operator.gt, "at most": operator.le, "under": operator.lt}


class Target(NamedTuple):
    relation: Literal["at least", "above", "at most", "under", "within"]
    bound: float

    def met_by(self, value: float) -> bool:
        if self.relation == "within":
            return 1 - self.bound <= value <= 1 + self.bound
        return bool(_TESTS[self.relation](value, self.bound))

    def __str__(self) -> str:
        return f"1 ± {self.bound:g}" if self.relation == "within" else f"{self.relation} {self.bound:g}"


class Comparison(NamedTuple):
    """`value` comes from the medians, and `rounds` holds the same for each round alone."""

    what: str
    value: float
    rounds: list[float]
    target: Target | None

    @property
    def verdict(self) -> str:
        if self.target is None:
            return ""
        return "met" if self.target.met_by(self.value) else "**missed**"


@dataclass
class Results:
    figures: dict[Key, list[float]] = field(default_factory=dict)
    comparisons: list[Comparison] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    differences: dict[str, float] = field(default_factory=dict)

    def add(self, subject: str, quantity: str, value: float) -> None:
        self.figures.setdefault((subject, quantity), []).append(value)

    def agreed(self, peer: str, difference: float) -> None:
        self.differences[peer] = max(difference, self.differences.get(peer, 0.0))

    def ratio(self, quantity: str, one: str, other: str, target: Target | None = None) -> None:
        above, below = self.figures[one, quantity], self.figures[other, quantity]
        rounds = [a / b for a, b in zip(above, below, strict=True)]
        what = f"{quantity}: {one} ÷ {other}"
        self.comparisons.append(Comparison(what, median(above) / median(below), rounds, target))

    def limit(self, quantity: str, subject: str, target: Target) -> None:
        values = self.figures[subject, quantity]
        self.comparisons.append(Comparison(f"{quantity}: {subject}", median(values), values, target))

    def markdown(self) -> str:
        """A row for each subject, and a column for each quantity."""
        subjects, quantities = (list(dict.fromkeys(key[i] for key in self.figures)) for i in (0, 1))
        rows = [[s, *(_cell(self.figures.get((s, q))) for q in quantities)] for s in subjects]
        agreements = [
            f"Every y and u of {peer} is flockstep's, to {difference:.0e} of its tick's largest value."
            for peer, difference in self.differences.items()
        ]
        return "\n\n".join([*([table(["", *quantities], rows)] if rows else []), *agreements, *self.notes])


def comparison_table(comparisons: Iterable[Comparison]) -> str:
    rows = [[c.what, number(c.value), _range(c.rounds), str(c.target or ""), c.verdict] for c in comparisons]
    return table(["what", "measured", "by round", "target", ""], rows)


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(cells)} |" for cells in (heading, ["---"] * len(heading), *rows))


def number(value: float) -> str:
    """Three significant digits, or all those before the point."""
    if not math.isfinite(value) or value == round(value):
        return f"{value:,.0f}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def _range(values: Sequence[float]) -> str:
    return f"{number(min(values))} to {number(max(values))}"


def _cell(values: Sequence[float] | None) -> str:
    if not values:
        return ""
    return number(median(values)) + (f" ({_range(values)})" if len(values) > 1 else "")
