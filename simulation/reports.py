"""From the bytes that agents report to the arrays that a run commits."""

import numpy as np

from flockstep.fleet.system import Array
from flockstep.recording.format import Reports
from flockstep.simulation.fleet import Fleet


def records_and_states(fleet: Fleet, reports: Reports, ticks: int) -> tuple[list[Array], list[Array]]:
    """As `Fleet.advance` takes them."""
    place = {name: i for i, name in enumerate(reports.ids)}
    records, states, in_flight = list[Array](), list[Array](), dict[str, bytes]()
    for group in fleet.groups:
        rows, size = [place[name] for name in group.ids], group.state[0].nbytes
        raw = b"".join([reports.records[row] for row in rows])
        records.append(np.frombuffer(raw).reshape(len(rows), ticks, -1).swapaxes(0, 1))
        raw = b"".join([reports.states[row][:size] for row in rows])
        states.append(np.frombuffer(raw).reshape(len(rows), -1))
        if fleet.in_flight:
            in_flight |= {reports.ids[row]: reports.states[row][size:] for row in rows}
    if fleet.in_flight:
        raw = b"".join([in_flight[name] for name in fleet.graph.sources])
        states.append(np.frombuffer(raw).reshape(fleet.in_flight.state.shape))
    return records, states
