"""Users' own plants in a replay, where only their measurements are at hand."""

from flockstep.agent.plants import RunningPlant
from flockstep.agent.product import Signal
from flockstep.protocol.system import Array


class RecordedPlant:
    """Many agents' plants, in which some rows give the measurements that were recorded from `first_tick`."""

    def __init__(self, others: RunningPlant, rows: dict[int, Array], first_tick: int) -> None:
        self.x = others.x
        self._others, self._rows, self._first_tick = others, rows, first_tick

    def step(self, tick: int, w: Signal, u: Signal) -> Signal:
        m = self._others.step(tick, w, u)
        for row, recorded in self._rows.items():
            m[row], self.x[row] = recorded[tick - self._first_tick], 0.0
        return m
