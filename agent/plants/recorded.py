"""Users' own plants among simulated ones, where only their measurements are at hand."""

from flockstep.agent.plants import RunningPlant
from flockstep.fleet.system import Array
from flockstep.law.product import as_rows


class RecordedPlant:
    """Many agents' plants, in which some rows give the measurements that were recorded from `first_tick`."""

    def __init__(self, others: RunningPlant, count: int, rows: dict[int, Array], first_tick: int) -> None:
        self.x, self._x = others.x, as_rows(others.x, count)
        self._others, self._count, self._rows, self._first_tick = others, count, rows, first_tick

    def step(self, tick: int, w: bytes | memoryview, u: memoryview) -> memoryview:
        m = self._others.step(tick, w, u)
        measured = as_rows(m, self._count)
        for row, recorded in self._rows.items():
            measured[row] = recorded[tick - self._first_tick]
            self._x[row] = 0.0
        return m
