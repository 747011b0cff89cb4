"""What a design hands to an agent: one linear system and, under the robust method, its planner."""

from dataclasses import dataclass
from typing import NamedTuple

from flockstep.fleet.system import Array
from flockstep.law.planner import Planner


class Constants(NamedTuple):
    """The constant terms of a law, and the state c in which it starts."""

    bias: Array
    u_bias: Array
    start: Array


@dataclass(frozen=True, eq=False)
class Law:
    """A controller's matrices.

        u  = Cu c + u_bias, within the limits
        s  = Cs c + (y, 0)                                    sent to listeners: (y, χ)
        δ  = [Σ_j a_ij (s − s_j) + ι (s − (y_r, 0))] / (degree_base + d)     this is (ζ, ζ̂)
        c⁺ = A c + Bm m + Bn δ + bias

    The measurement m is y, with Cm x under it where Bm has more columns than there are outputs.
    `slices` names the parts of c, as (start, stop). Without `constants`, c starts at zero and has no bias.

    A law with a `planner` sends Cs c alone, and is this linear system while its gaps are small. Its c⁺ also
    has the term Bo · offset. One that is `carried` sends Cs c alone too: it is a root's law over imperfect
    links, for analysis.
    """

    A: Array
    Bm: Array
    Bn: Array
    Cu: Array
    Cs: Array
    outputs: int
    degree_base: float
    slices: dict[str, tuple[int, int]]
    constants: Constants | None = None
    planner: Planner | None = None
    Bo: Array | None = None
    carried: bool = False

    @property
    def sends_y(self) -> bool:
        return self.planner is None and not self.carried
