"""Recordings that are old, damaged, altered or foreign."""

import contextlib
import json
import shutil
import sqlite3
from pathlib import PureWindowsPath

import numpy as np
import pytest
from fleets import DATA, assert_same, followers, kinds, verified

import flockstep
from flockstep.law.product import lanes
from flockstep.recording.format import VERSION, checksum
from flockstep.recording.reader import sqlite_uri
from flockstep.simulation import lifecycle, simulator


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    path = tmp_path_factory.mktemp("original") / "run.flock"
    flockstep.simulate("membership", out=path)
    return path


@pytest.fixture
def path(original, tmp_path):
    return shutil.copy(original, tmp_path / "a copy #1?.flock")


def execute(path, statement, *values):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement, values).fetchall()


def alter_a_sample(path, change, *, mend_checksum):
    [parts] = execute(path, "SELECT error, y, u, yr, z FROM blocks WHERE tick = 200")
    y = np.frombuffer(parts[1]).copy()
    y[3 * 7 + 1] = change(y[3 * 7 + 1])
    execute(path, "UPDATE blocks SET y = ? WHERE tick = 200", y.tobytes())
    if mend_checksum:
        execute(
            path, "UPDATE blocks SET crc = ? WHERE tick = 200", checksum(parts[0], y.tobytes(), *parts[2:])
        )


async def test_the_last_bit_of_one_sample_fails_its_checksum(path, shell):
    alter_a_sample(path, lambda y: np.nextafter(y, 0), mend_checksum=False)
    assert "ticks 200 to 299 fail their checksum" in (await shell("verify", path, code=1)).out
    with pytest.raises(flockstep.RecordingError, match="checksum"):
        flockstep.open_recording(path)


def test_the_replay_finds_a_sample_whose_checksum_was_mended(path):
    alter_a_sample(path, lambda y: y * (1 + 1e-6), mend_checksum=True)
    assert verified(path)["difference"].startswith("at tick 203, y1 of agent 2 is")


@pytest.mark.parametrize(
    "statement",
    [
        "DELETE FROM blocks WHERE tick = 200",
        "DELETE FROM blocks WHERE tick = (SELECT max(tick) FROM blocks)",
        "DELETE FROM events WHERE tick = 500",
        "DELETE FROM events WHERE tick = 100",
        "UPDATE events SET tick = 201 WHERE tick = 200",
        "UPDATE anchors SET state = zeroblob(length(state))",
    ],
)
def test_verify_finds_other_alterations(path, statement):
    assert verified(path)["difference"] is None
    execute(path, statement)
    assert verified(path)["difference"] is not None


def test_a_long_run_verifies_on_a_machine_that_rounds_otherwise(tmp_path, monkeypatch):
    flockstep.simulate("homogeneous-6", ticks=20_000, out=tmp_path / "long.flock")

    def backwards(matrices):
        matrix, count = matrices[0], len(matrices)
        results, vectors = (np.zeros((height, lanes(count))) for height in matrix.shape)
        # Copies, since numpy is free to walk a reversed view forwards.
        return vectors, results, lambda: matrix[:, ::-1].copy().dot(vectors[::-1].copy(), results)

    for module in ("law.matrix", "agent.plants.linear"):
        monkeypatch.setattr(f"flockstep.{module}.product", backwards)
    replay = verified(tmp_path / "long.flock")
    assert replay["difference"] is None
    assert replay["largest"] > 0


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "no such recording"),
        (lambda path: path.write_bytes(b""), "not a flockstep recording"),
        (lambda path: path.write_text("tick,time\n" * 100), "not a flockstep recording"),
        (lambda path: execute(path, "PRAGMA application_id = 7"), "not a flockstep recording"),
        (lambda path: path.write_bytes(path.read_bytes()[:50_000]), "truncated"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "truncated"),
        (lambda path: execute(path, "DROP TABLE checkpoint"), "damaged"),
        (lambda path: execute(path, f"PRAGMA user_version = {VERSION + 1}"), "Upgrade flockstep"),
    ],
)
def test_an_unusable_recording_gets_one_line_and_is_left_alone(path, spoil, words):
    spoil(path)
    before = path.exists() and path.read_bytes()
    for use in (flockstep.open_recording, verified, lambda path: lifecycle.resume(path).__enter__()):
        with pytest.raises(flockstep.RecordingError, match=words) as caught:
            use(path)
        assert "\n" not in str(caught.value)
    assert before == (path.exists() and path.read_bytes())


@pytest.mark.parametrize("every", [1, 7])
def test_resuming_at_any_tick_gives_the_unbroken_run(tmp_path, every):
    join = {"id": 5, "model": "cart", "listens_to": [4], "heard_by": [2]}
    scenario, path = followers(ticks=600, events=[{"at": 10, "join": join}]), tmp_path / "r"
    flockstep.simulate(scenario, ticks=3, out=path, record_every=every)
    for ticks in (10, 11, 48, 600):
        with lifecycle.resume(path, ticks=ticks) as run:
            simulator.simulate(run, 0.0)
    resumed, unbroken = flockstep.open_recording(path), flockstep.simulate(scenario, record_every=every)
    assert_same(resumed, unbroken)
    np.testing.assert_array_equal(resumed.error, unbroken.error)
    assert resumed.summary["events"] == unbroken.summary["events"]
    assert (resumed.peak, resumed.settled_at) == (unbroken.peak, unbroken.settled_at)
    assert verified(path)["difference"] is None


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_sample_of_every_format_opens_verifies_and_resumes(tmp_path, version):
    path = shutil.copy(DATA / f"format-{version}.flock", tmp_path / "old.flock")
    expected = json.loads((DATA / f"format-{version}.json").read_text())
    result = flockstep.open_recording(path)
    assert [list(event) for event in kinds(result)] == expected["events"]
    assert (result.ticks, list(result.agents)) == (expected["ticks"], expected["agents"])
    np.testing.assert_array_equal(result.y[-1, :, 0], np.array(expected["last_y"], float))
    assert verified(path)["difference"] is None
    assert result.summary["spread"] > 0.1
    with lifecycle.resume(path, ticks=2000) as run:
        simulator.simulate(run, 0.0)
    resumed = flockstep.open_recording(path)
    assert resumed.synchronized and resumed.summary["spread"] == result.summary["spread"]
    assert verified(path)["difference"] is None


def test_a_windows_share_gets_a_uri_that_names_no_host(tmp_path):
    assert sqlite_uri(PureWindowsPath(r"\\server\share\a b.flock")) == "file:////server/share/a%20b.flock"
    assert sqlite_uri(PureWindowsPath(r"C:\runs\a.flock")) == "file:///C:/runs/a.flock"
    assert sqlite_uri(tmp_path) == tmp_path.as_uri()
