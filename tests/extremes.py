"""Scenarios that have every numeric key between them, and each with one number near an end of float64."""

import copy
import json
from functools import reduce
from operator import getitem

from click.testing import CliRunner

from flockstep.common.errors import FlockstepError, InputError
from flockstep.console.cli import cli

NUMBERS = (1e308, -1e308, 1e155, 1e-155, 1e-308, 5e-324, 2**63 - 1, 10**400)

AGREEING = {
    **{"dt": 0.5, "ticks": 30, "seed": 1, "tolerance": 1e-6},
    "models": {
        "m": {"A": [[1, 1], [0, 1]], "B": [0, 1], "C": [1, 0], "E": [0, 1], "G": 0, "S": 1, "dt": 0.5}
        | {"design": {"decay": 0.8}}
    },
    "gains": {"decay": 0.8},
    "agents": [{"x0": [1, 0], "w0": [1]}, {"count": 2, "degree_bound": 3, "offset": 1}],
    "graph": {"edges": [[1, 2, 0.5], [2, 3]], "weight": 2},
    "events": [
        {
            "at": 2,
            "join": {"id": "new", "listens_to": [["2", 2]], "heard_by": "3", "warmup": 3, "degree_bound": 4},
        },
        {"at": 3, "link": ["1", "3", 0.5]},
        {"at": 4, "disturb": {"id": "2", "w": [1]}},
        {"at": 5, "formation": {"2": 3}},
    ],
}
GIVEN = {
    "ticks": 30,
    "models": {
        "m": {"A": 1, "B": 1, "C": 1, "G": 1, "S": -1, "design": {"Aq": 0, "Bq": 1, "Cq": 1, "Dq": 0}}
    },
    "agents": 4,
    "graph": {"kind": "random", "degree": 2, "seed": 1},
}
GAINS = {
    **{"dt": 1, "ticks": 30},
    "models": {"m": {"A": 1, "B": 1, "C": 1}},
    "gains": {"K": 0.5, "H": 0.5},
    "graph": {"adjacency": [["0", 1], [1, "0"]]},
}
FOLLOWING = {
    **{"dt": 0.1, "ticks": 30},
    "models": {
        "m": {"time": "continuous", "A": [["0", 1], ["0", -1]], "B": ["0", 1], "C": [1, "0"], "Cm": [1, "0"]}
        | {"disturbances": [{"hz": 1, "channels": [1]}], "u0": 0.5, "y0": 1, "design": {"method": "match"}}
    },
    "reference": {"constant": 1, "ramp": 1, "sinusoid": {"hz": 0.3, "amplitude": 2, "phase": 1}, "order": 5},
    "agents": "2",
    "graph": {"kind": "grid", "columns": 2},
    "events": [{"at": "6", "reference": {"x": [1, 2, "3", "4"]}}],
}
ACTUAL = {"gain": 0.9, "delay": 0.5, "noise": 0.01, "num": 2, "den": [5, 1], "u_min": -4, "u_max": 4}
ROBUST = {
    **{"dt": 0.5, "ticks": 30, "tolerance": 0.1},
    "models": {
        "m": {
            "time": "continuous",
            "num": 2,
            "den": [4, 1],
            "delay": 0.5,
            "u0": 0.5,
            "y0": 1,
            "x_max": {"1": 50},
        }
        | {"u_min": -5, "u_max": 5, "y_min": -50, "y_max": 50, "uncertainty": {"gain": 0.2, "delay": 0.5}}
        | {
            "design": {"settling_time": 20},
            "disturbances": [{"hz": 0}],
            "variables": {"settle": 1, "step": 0.1},
        }
    },
    "reference": {"time": "continuous", "A": 0, "C": 1, "x0": 2},
    "agents": [{"x0": 1, "w0": 1}, {"offset": 1, "actual": ACTUAL}],
    "graph": {"kind": "chain", "delay": 0.5, "loss": 0.1},
    "events": [
        {
            "at": "2",
            "join": {"id": "new", "listens_to": "2", "x0": 1, "offset": 2, "actual": {"plant_noise": 0.01}},
        },
        {"at": "3", "link": {"from": "1", "to": "new", "weight": 1, "delay": 0.5, "loss": 0.1}},
        {"at": "4", "formation": {"2": 3}},
        {"at": "5", "reference": {"x": 3}},
    ],
}
_SAME = [["1", "0"], ["0", "1"]]
PLANAR = {
    **{"dt": 1, "ticks": "30"},
    "models": {
        "m": {
            "A": _SAME,
            "B": _SAME,
            "C": _SAME,
            "u_max": 5,
            "x_max": {"2": 50},
            "actual": {"A": [[1, "0"], ["0", "1"]]},
        }
    },
    "reference": {"ramp": [0.1, "0"]},
    "agents": [{"x0": [1, "0"]}, {"offset": [1, "1"], "actual": {"gain": 1, "plant_noise": 0.01}}],
    "graph": {"edges": [["1", "2", 1]]},
    "events": [{"at": 9, "leave": "2"}],
}
SCENARIOS = {"agreeing": AGREEING, "given": GIVEN, "gains": GAINS, "following": FOLLOWING}
SCENARIOS |= {"robust": ROBUST, "planar": PLANAR}


def places(data, path=()):
    """A number that is written as text is left alone."""
    if isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            yield from places(data[key], (*path, key))
    elif not isinstance(data, str):
        yield path


CASES = [(name, path, number) for name in SCENARIOS for path in places(SCENARIOS[name]) for number in NUMBERS]


def altered(name, path, number):
    document = copy.deepcopy(SCENARIOS[name])
    reduce(getitem, path[:-1], document)[path[-1]] = number
    return document


def refusal(document, folder, *reports):
    """Check, simulate and report. None after a result; otherwise the error. A traceback is raised."""
    (file := folder / "s.json").write_text(json.dumps(document))
    run = folder / "s.flock"
    commands = [("check", file), ("simulate", file, "--out", run, "--force", "--json")]
    for command in (*commands, *(("report", run, folder / name) for name in reports)):
        try:
            CliRunner().invoke(cli, list(map(str, command)), catch_exceptions=False)
        except InputError as error:
            assert all(fault.place and fault.remedy for fault in error.faults), error
            return error
        except FlockstepError as error:
            return error
    return None
