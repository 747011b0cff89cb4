"""The one linear system that a design compiles to, in both protocols."""

from dataclasses import dataclass

from flockstep.protocol.system import Array


@dataclass(frozen=True, eq=False)
class Law:
    """A controller's matrices. Its state c starts at zero.

        u  = Cu c
        s  = Cs c + (y, 0)                                    sent to listeners: (y, χ)
        δ  = [Σ_j a_ij (s − s_j) + ι (s − (y_r, 0))] / (degree_base + d)     this is (ζ, ζ̂)
        c⁺ = A c + Bm m + Bn δ

    The measurement m is y, with Cm x under it where Bm has more columns than there are outputs.
    `slices` names the parts of c, as (start, stop): q, p, xi, xhat and chi, where present.
    """

    A: Array
    Bm: Array
    Bn: Array
    Cu: Array
    Cs: Array
    outputs: int
    degree_base: float
    slices: dict[str, tuple[int, int]]
