"""The user's K and H, for the network law of either protocol."""

from flockstep.fleet.system import Array, Gains
from flockstep.synthesis.checklist import Checklist
from flockstep.synthesis.numerics.spectrum import eigenvalues, format_eigenvalue, is_schur


def given_gains(
    gains: Gains, A: Array, B: Array, C: Array, states: str, checklist: Checklist
) -> tuple[Array | None, Array | None]:
    """K and H where given, checked to make A − BK and A − HC Schur. `states` says what A is of."""
    K = checklist.shaped("gains.K", gains.K, B.shape[1], len(A), f"a column for each state of {states}")
    H = checklist.shaped("gains.H", gains.H, len(A), len(C), f"a row for each state of {states}")
    loops = {"K": None if K is None else A - B @ K, "H": None if H is None else A - H @ C}
    for name, loop in loops.items():
        if loop is None:
            continue
        largest, formula = eigenvalues(loop)[0], "A − BK" if name == "K" else "A − HC"
        if is_schur(abs(largest)):
            checklist.passed(f"the given {name} stabilizes", f"radius {format_eigenvalue(abs(largest))}")
        else:
            problem = (
                f"{name} does not stabilize {states}: {formula} has the eigenvalue "
                f"{format_eigenvalue(largest)}, which is not inside the unit circle"
            )
            remedy = f"Correct it, or leave {name} out to have it designed."
            checklist.failed(f"the given {name} stabilizes", f"gains.{name}", problem, remedy)
    checklist.stop_if_failed()
    return K, H
