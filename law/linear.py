"""A linear law as its equations: what a design works on, and what margins are computed from."""

from dataclasses import dataclass
from typing import NamedTuple

from flockstep.fleet.system import Array


class Constants(NamedTuple):
    """The constant terms of a law, and the state c in which it starts."""

    bias: Array
    u_bias: Array
    start: Array


@dataclass(frozen=True, eq=False)
class LinearLaw:
    """A controller's matrices.

        u  = Cu c + u_bias, within the limits
        s  = Cs c + sends_y (y, 0)                            sent to listeners: (y, χ)
        δ  = [Σ_j a_ij (s − s_j) + ι (s − (y_r, 0))] / (degree_base + d)     this is (ζ, ζ̂)
        c⁺ = A c + Bm m + Bn δ + Bo offset + bias

    The measurement m is y, with Cm x under it where Bm has more columns than there are outputs.
    `slices` names the parts of c, as (start, stop). Without `constants`, c starts at zero and has no bias.
    """

    A: Array
    Bm: Array
    Bn: Array
    Cu: Array
    Cs: Array
    outputs: int
    degree_base: float
    slices: dict[str, tuple[int, int]]
    sends_y: bool = True
    constants: Constants | None = None
    Bo: Array | None = None
