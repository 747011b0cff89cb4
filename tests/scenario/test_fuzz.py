"""Whatever comes in is either refused with a remedy, or is a scenario that reads back the same."""

import copy
import json
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from flockstep.common.errors import InputError
from flockstep.scenario import load_spec, spec_from_dict, spec_to_dict
from flockstep.scenario.events import EventContext, parse_event

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

DOCUMENT = {
    **{"name": "all", "dt": 0.1, "ticks": 50, "seed": 1, "tolerance": 1e-6, "on_failure": "drop"},
    "models": {
        "a": {"time": "continuous", "A": "[0 1; 0 -1]", "B": [0, 1], "C": [[1, 0]], "D": 0, "Cm": [1, 0]}
        | {"disturbances": [{"hz": 1, "enters": "both", "channels": [1]}], "design": {"Dq": 1, "decay": 0.9}},
        "b": {"time": "continuous", "A": 0.5, "B": 1, "C": 1, "E": 1, "G": 1, "S": 0},
    },
    "gains": {"K": [1, 2], "decay": 0.9},
    "reference": {"ramp": 1, "sinusoid": [{"hz": 1, "amplitude": 2, "phase": 1}], "roots": ["x"], "order": 4},
    "agents": [{"id": "x", "model": "a", "x0": [1, 2]}, {"count": 2, "model": "b", "degree_bound": 3}],
    "graph": {"edges": [["x", 2], [2, 3, 0.5], {"from": 3, "to": "x"}], "weight": 2},
    "events": [
        {"at": 1, "join": {"id": 4, "model": "b", "listens_to": [[3, 2]], "heard_by": [2], "warmup": 3}},
        {"at": 2, "link": ["x", 4]},
        {"at": 3, "unlink": [3, 4], "force": True},
        {"at": 4, "disturb": {"id": 4, "w": [1]}},
        {"at": 5, "leave": {"id": 2, "bridge": True}},
        {"at": 6, "reference": {"x": [1, 2, 3, 4]}},
    ],
}
SPEC = spec_from_dict(DOCUMENT)
FILES = {
    "s.yaml": "models:\n  m: &m\n    A: {file: A.csv}\n    B: [0; 1]\n    C: '[1 0]'\ngraph: {file: e.csv}\n",
    "s.toml": '[models.m]\nA = [[1]]\nB = "1"\nC = 1\n[[agents]]\ncount = 2\n[graph]\nedges = [[1, 2]]\n',
    "s.json": json.dumps(DOCUMENT),
    "A.csv": "x1;x2\n1;0,5\n0;1\n",
    "e.csv": 'from,to,weight\n1,2,0.5\n2,"a b",1\n',
}

WORDS = [
    "A",
    "C",
    "x0",
    "id",
    "file",
    "kind",
    "random",
    "grid",
    "count",
    "hz",
    "x",
    "a",
    "auto",
    "1e-3",
    "[1;",
]
scalars = st.sampled_from([None, True, 0, -1, 2, 3, 0.5, 1e308, -1e308, 1e-320, 1e25, 10**400, "", *WORDS])
anything = st.recursive(
    scalars | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=5,
)
marks = st.sampled_from([*"[]{}:,;'\"\n\t #&*!|=.-%\\0", "<<: ", "*m", "---\n", "? ", '"""', "1e999"])
splices = st.tuples(st.integers(0, 2000), st.integers(0, 3), marks.map(str.encode) | st.binary(max_size=2))


def slots(data):
    for key in data if isinstance(data, dict) else range(len(data)):
        yield data, key
        if isinstance(data[key], dict | list):
            yield from slots(data[key])


@st.composite
def altered(draw, original):
    data = copy.deepcopy(original)
    for _ in range(draw(st.integers(1, 2))):
        every = list(slots(data))
        holder, key = every[draw(st.integers(0, 10_000)) % len(every)]
        holder[key] = draw(scalars | anything)
    return data


def refused_or(read):
    try:
        return read()
    except InputError as error:
        assert error.faults and all(fault.problem and fault.remedy for fault in error.faults)
        assert not re.search(r"[\0-\t\v-\x1f\x7f-\x9f\ud800-\udfff]", str(error))
        return None


def assert_reads_back(spec):
    if spec is not None:
        document = spec_to_dict(spec)
        assert spec_to_dict(spec_from_dict(json.loads(json.dumps(document, allow_nan=False)))) == document


@settings(max_examples=200)
@given(altered(DOCUMENT))
def test_altered_documents(data):
    assert_reads_back(refused_or(lambda: spec_from_dict(data)))


def test_altered_commands():
    events = []

    @settings(max_examples=100)
    @given(st.sampled_from(DOCUMENT["events"]).flatmap(lambda event: altered({**event, "at": None})))
    def read(data):
        command = {key: value for key, value in data.items() if key != "at"}
        event = refused_or(
            lambda: parse_event(command, EventContext.of(SPEC, SPEC.models, {"4": "b"}, {}, SPEC.graph))
        )
        assert event is None or command[event.kind] is not None
        events.append(event)

    read()
    assert {event is None for event in events} == {False, True}


def test_damaged_files(write):
    def read(name, edits):
        paths = {other: write(other, text) for other, text in FILES.items()}
        raw = FILES[name].encode()
        for position, length, inserted in edits:
            start = position % (len(raw) + 1)
            raw = raw[:start] + inserted + raw[start + length :]
        write(name, raw)
        spec = refused_or(lambda: load_spec(paths[name if name.startswith("s.") else "s.yaml"]))
        assert_reads_back(spec)
        return spec

    @settings(max_examples=200)
    @given(st.sampled_from(list(FILES)), st.lists(splices, min_size=1, max_size=3))
    def read_damaged(name, edits):
        read(name, edits)

    # A file that is refused whole would be refused whatever its damage.
    assert [name for name in FILES if read(name, []) is None] == []
    read_damaged()
