"""What an agent's own plant may need to know of its model and its `actual`."""

from flockstep.fleet.system import System
from flockstep.protocol.messages import Wiring
from flockstep.scenario.models.actual import actual_plant
from flockstep.scenario.spec import Spec


def wiring_of(spec: Spec, system: System, actual: str | None) -> Wiring:
    """The parameters in the agent's `actual` go over the model's."""
    sizes = [system.B.shape[1], len(system.C), system.own_states]
    measured = None if spec.reference is None else system.Cm
    Cm = [] if measured is None else measured[:, : system.own_states].tolist()
    variables = vars(system.variables) | {"set": system.variables.set | actual_plant(system, actual).set}
    return Wiring(system.dt, sizes, system.u0.tolist(), Cm, variables)
