import csv
import io
import tracemalloc

import numpy as np
import pytest
from made_up import record, ring
from scipy.io import loadmat

import flockstep
from flockstep.common.errors import InputError
from flockstep.recording import export_arrays
from flockstep.recording.export import export
from flockstep.recording.reader import Reader


def exported(recording, kind):
    out = recording.with_suffix(f".{kind}")
    with Reader(recording) as reader:
        export(reader, out)
    if kind == "csv":
        return list(csv.reader(io.StringIO(out.read_text(encoding="utf-8"))))
    if kind == "npz":
        with np.load(out, allow_pickle=False) as arrays:
            return dict(arrays)
    arrays = {name: value for name, value in loadmat(out).items() if not name.startswith("__")}
    columns = {name: arrays[name][:, 0] for name in ("tick", "time", "error")}
    return arrays | columns | {"agents": [cell.item() for cell in arrays["agents"][:, 0]]}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """One agent with two inputs comes and goes among agents with one; every third tick is recorded."""
    scenario = flockstep.Scenario(
        models={"one": flockstep.Model(1, 0.1, 1), "two": flockstep.Model(1, [[0.1, 0.2]], 1)},
        agents=[{"id": name, "model": "one"} for name in ("Zoë", "車両", "c")],
        graph={"kind": "ring"},
        reference={"A": 1, "C": 1, "x0": [2]},
        events=[
            {"at": 10, "join": {"id": "d", "model": "two", "listens_to": ["c"]}},
            {"at": 20, "leave": {"id": "車両", "bridge": True}},
            {"at": 200, "leave": "d"},
        ],
        dt=0.1,
        ticks=400,
    )
    return flockstep.simulate(scenario, out=tmp_path_factory.mktemp("mixed") / "run.flock", record_every=3)


def test_ids_of_any_script_come_back_from_a_mat_file(tmp_path):
    names = ["Zoë", "車両", "a 🚗", "x"]
    scenario = flockstep.Scenario(
        models={"m": flockstep.Model(1, 1, 1)}, agents=names, graph="chain", ticks=3
    )
    assert (
        exported(flockstep.simulate(scenario, out=tmp_path / "a.flock").recording, "mat")["agents"] == names
    )


def test_csv_has_a_row_for_each_sample_and_member(mixed):
    header, *rows = exported(mixed.recording, "csv")
    assert header == ["tick", "time", "agent", "y1", "u1", "u2", "yr1"]
    for name, cells in zip(header, zip(*rows, strict=True), strict=True):
        values = cells if name == "agent" else [float(cell or "nan") for cell in cells]
        np.testing.assert_array_equal(values, mixed.table()[name])
    assert {row[2] for row in rows if row[5] == ""} == {"Zoë", "車両", "c"}


@pytest.mark.parametrize("kind", ["npz", "mat"])
def test_arrays_equal_those_of_the_result(mixed, kind, monkeypatch):
    monkeypatch.setattr(export_arrays, "_CELLS_AT_ONCE", 50)
    arrays = exported(mixed.recording, kind)
    assert arrays.keys() == {"tick", "time", "agents", "y", "u", "yr", "error"}
    for name, values in arrays.items():
        assert np.shape(values) == np.shape(getattr(mixed, name))
        np.testing.assert_array_equal(values, getattr(mixed, name))


@pytest.mark.parametrize("kind", ["csv", "npz", "mat"])
def test_every_float_reads_back_exactly(tmp_path, kind):
    y = np.random.default_rng(0).integers(0, 2**64, (500, 3, 2), np.uint64).view(float)
    y[np.isnan(y)] = 1
    y[0] = [[np.inf, -np.inf], [np.nan, -0.0], [5e-324, 1e22]]
    data = exported(record(tmp_path / "run.flock", y, block=1), kind)
    read = np.array([[float(cell) for cell in row[3:5]] for row in data[1:]]) if kind == "csv" else data["y"]
    assert read.reshape(y.shape).tobytes() == y.tobytes()


def test_a_spreadsheet_takes_ids_as_text(tmp_path):
    formulas, others = ["=1+1", "+a", "-2+3", "@x", "'q", '=a,"b"'], ["-1", "+1.5e3", "<b>", "a,b", "a=b"]
    graph = ring(formulas + others)
    rows = exported(record(tmp_path / "run.flock", np.zeros((1, 11, 1)), graph=graph), "csv")
    assert [row[2] for row in rows[1:]] == [f"'{name}" for name in formulas] + others


def test_a_recording_without_ticks(tmp_path):
    recording = record(tmp_path / "run.flock", np.zeros((0, 2, 3)))
    assert exported(recording, "csv") == [["tick", "time", "agent", "y1", "y2", "y3", "u1", "u2", "u3"]]
    for kind in ("npz", "mat"):
        arrays = exported(recording, kind)
        assert arrays["y"].shape == (0, 2, 3)
        assert "yr" not in arrays


@pytest.mark.parametrize(("kind", "ticks"), [("csv", 500), ("npz", 2000), ("mat", 2000)])
def test_memory_does_not_grow_with_the_run(tmp_path, kind, ticks):
    peaks = []
    for length in (ticks, 10 * ticks):
        with Reader(record(tmp_path / "run.flock", np.ones((length, 5, 10)), block=100)) as reader:
            tracemalloc.start()
            export(reader, tmp_path / f"out.{kind}")
            peaks.append(tracemalloc.get_traced_memory()[1])
            tracemalloc.stop()
    assert peaks[1] < 1.2 * peaks[0]


def test_a_mat_beyond_the_format_is_refused(tmp_path):
    with Reader(record(tmp_path / "run.flock", np.zeros((1, 4, 1)))) as reader:
        reader.ticks = 2**26
        with pytest.raises(InputError, match=r"2 GiB.*Export to \.npz"):
            export(reader, tmp_path / "out.mat")
    assert [path.name for path in tmp_path.iterdir()] == ["run.flock"]
