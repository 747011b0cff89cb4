"""What the encoders write is, to the byte, what the release wrote for the same values."""

import contextlib
import json
import sqlite3

import numpy as np
import pytest
from fleets import DATA
from released.test_outputs import RECORDINGS

from flockstep.law.kinds import decode_matrices, encode_matrices
from flockstep.recording import encoding as e
from flockstep.recording.layouts import Layout, encode_layout
from flockstep.scenario import parse_model, spec_from_dict, spec_to_dict, system_to_dict


def layout_again():
    layout, before = Layout(), None

    def round_trip(data):
        nonlocal before
        layout.read(0, data)
        earlier, before = before, layout.membership()
        return encode_layout(before, earlier if "left" in data else None)

    return round_trip


@pytest.mark.parametrize(
    "sample", [*sorted(DATA.glob("format-*.flock")), *RECORDINGS], ids=lambda path: path.stem
)
def test_decoding_and_encoding_gives_each_row_back(sample):
    round_trips = {
        "events": lambda data: e.encode_event(e.decode_event(data)),
        "layouts": layout_again(),
        "checkpoint": lambda data: e.encode_checkpoint(e.decode_checkpoint(0, np.zeros(0), data)),
        "models": lambda data: system_to_dict(parse_model("m", data, 1.0)),
        "meta WHERE key = 'network'": lambda data: e.encode_target(e.decode_target(data)),
        "meta WHERE key = 'scenario'": lambda data: spec_to_dict(spec_from_dict(data)),
        "meta WHERE key = 'session' AND json LIKE '%window%'": lambda data: e.encode_session(
            *e.decode_session(data)
        ),
    }
    with contextlib.closing(sqlite3.connect(f"{sample.as_uri()}?immutable=1", uri=True)) as db:
        for table, round_trip in round_trips.items():
            for (text,) in db.execute(f"SELECT json FROM {table}"):
                assert json.dumps(round_trip(json.loads(text))) == text, table
        blobs = [blob for (blob,) in db.execute("SELECT blueprint FROM models")]
    assert blobs
    assert [encode_matrices(*decode_matrices(blob)) for blob in blobs] == blobs
