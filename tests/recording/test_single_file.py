"""A finished recording is one file, and a run that could not begin leaves none."""

import contextlib
import os
import resource
import shutil
import sqlite3
import sys

import pytest
from fleets import assert_same, prepared, ring

import flockstep
from flockstep.recording.reader import Reader
from flockstep.simulation import lifecycle

# Root may write anywhere, unless it gives up that capability.
UNPRIVILEGED = (
    *("setpriv", "--bounding-set=-dac_override") * (os.getuid() == 0),
    sys.executable,
    "-m",
    "flockstep",
)


def files(shell):
    return sorted(path.name for path in shell.folder.glob("run.flock*"))


async def verifies_in_a_read_only_folder(shell, ticks):
    (shelf := shell.folder / "shelf").mkdir()
    shutil.copy(shell.folder / "run.flock", shelf)
    shelf.chmod(0o555)
    try:
        assert f"{ticks} ticks" in (await shell("verify", "shelf/run.flock", program=UNPRIVILEGED)).out
    finally:
        shelf.chmod(0o755)


@pytest.mark.slow
async def test_a_run_that_finishes_under_a_reader(shell):
    run = await shell.start("run", shell.write(ring(ticks=300)), "--out", "run.flock", "--paused", "--json")
    await run.call("step", {"ticks": 20})
    with Reader(shell.folder / "run.flock") as reader:
        await run.call("resume")
        await run.ended()
        assert files(shell) == ["run.flock"]
        assert sum(len(block.ticks) for block in reader.blocks()) == 20
    assert files(shell) == ["run.flock"]
    assert "-wal" not in run.err
    assert_same(flockstep.open_recording(shell.folder / "run.flock"), flockstep.simulate(ring(ticks=300)))
    await verifies_in_a_read_only_folder(shell, 300)


@pytest.mark.slow
async def test_where_the_log_must_stay_the_run_says_why_and_resume_folds_it(shell):
    run = await shell.start("run", shell.write(ring(ticks=300)), "--out", "run.flock", "--paused", "--json")
    await run.call("step", {"ticks": 20})
    (obstacle := shell.folder / "run.flock-draft").mkdir()
    with Reader(shell.folder / "run.flock"):
        await run.call("resume")
        await run.ended()
    obstacle.rmdir()
    assert "stay in run.flock-wal" in run.err
    assert "stay in run.flock-wal" in run.json["warnings"][-1]
    assert (await shell("resume", "run.flock", "--json")).json["ticks"] == 300
    assert files(shell) == ["run.flock"]


async def test_a_recording_that_was_left_in_wal_mode_opens_in_a_read_only_folder(shell):
    flockstep.simulate(ring(ticks=30), out=shell.folder / "run.flock")
    with contextlib.closing(sqlite3.connect(shell.folder / "run.flock")) as db:
        db.execute("PRAGMA journal_mode = WAL")
    await verifies_in_a_read_only_folder(shell, 30)


@pytest.mark.parametrize(("verb", "room"), [("simulate", 0), ("run", 20_000), ("simulate", 70_000)])
@pytest.mark.slow
async def test_a_new_run_on_a_full_disk_leaves_nothing_to_block_the_retry(shell, verb, room):
    words = verb, shell.write(ring(20, ticks=300)), "--out", "run.flock"
    run = await shell.start(
        *words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))
    )
    assert "Free some space, and try again" in (await run.ended(3)).err
    assert files(shell) == []
    await shell(*words)


def test_a_recording_has_no_name_until_it_can_be_resumed(tmp_path, monkeypatch):
    path = tmp_path / "run.flock"
    before = flockstep.simulate(ring(ticks=9), out=path)

    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(lifecycle.RunState, "add_model", interrupted)
    with pytest.raises(KeyboardInterrupt), lifecycle.start(prepared(ring()), path, force=True):
        pass
    assert list(tmp_path.iterdir()) == [path]
    assert_same(flockstep.open_recording(path), before)
