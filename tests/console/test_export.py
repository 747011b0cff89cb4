"""What `export` and `report` do with bad recordings and bad destinations."""

import contextlib
import errno
import os
import signal
import sqlite3
import subprocess
import sys

import numpy as np
import pytest
from made_up import record

from flockstep.console.cli import main
from flockstep.recording.destination import replacing

BOTH = pytest.mark.parametrize(("verb", "out"), [("export", "out.csv"), ("report", "out.png")])


@pytest.fixture(autouse=True)
def recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return record(tmp_path / "run.flock", np.random.default_rng(0).normal(size=(2000, 3, 1)))


@pytest.fixture
def refused(monkeypatch, capsys, tmp_path):
    """Runs a command that must give one line and exit 2, and leave every file as it was."""

    def files():
        return {path.name: path.read_bytes() for path in tmp_path.iterdir() if path.is_file()}

    def run(*arguments):
        before = files()
        monkeypatch.setattr(sys, "argv", ["flockstep", *arguments])
        with pytest.raises(SystemExit) as stop:
            main()
        (line,) = capsys.readouterr().err.splitlines()
        assert stop.value.code == 2
        assert files() == before
        return line

    return run


def alter(recording, statement):
    with contextlib.closing(sqlite3.connect(recording, isolation_level=None)) as database:
        database.execute(statement)


@BOTH
def test_bad_recordings(refused, recording, tmp_path, verb, out):
    (tmp_path / "cut.flock").write_bytes(recording.read_bytes()[:50_000])
    (tmp_path / "foreign.flock").write_text("tick,time\n" * 100)
    alter(recording, "PRAGMA user_version = 99")
    assert "no such recording" in refused(verb, "missing.flock", out)
    assert "truncated" in refused(verb, "cut.flock", out)
    assert "not a flockstep recording" in refused(verb, "foreign.flock", out)
    assert "Upgrade" in refused(verb, "run.flock", out)


@BOTH
def test_bad_destinations(refused, recording, tmp_path, verb, out):
    assert "End the name in" in refused(verb, "run.flock", "out.xlsx")
    assert "no extension" in refused(verb, "run.flock", "out")
    assert "folder does not exist" in refused(verb, "run.flock", f"nowhere/{out}")
    (tmp_path / f"folder-{out}").mkdir()
    assert "is a folder" in refused(verb, "run.flock", f"folder-{out}")
    (tmp_path / out).symlink_to(recording)
    assert "the recording itself" in refused(verb, "run.flock", out)


@BOTH
def test_damage_found_midway_keeps_the_old_file(refused, recording, tmp_path, verb, out):
    (tmp_path / out).write_text("precious")
    alter(recording, "UPDATE blocks SET crc = 0 WHERE tick = 1750")
    assert "checksum" in refused(verb, "run.flock", out)


@pytest.mark.parametrize("out", ["out.csv", "out.npz", "out.mat"])
def test_a_full_disk_keeps_the_old_file(refused, monkeypatch, tmp_path, out):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (tmp_path / out).write_text("precious")
    monkeypatch.setattr(os, "fsync", full)
    assert "Free some space" in refused("export", "run.flock", out)


def test_a_kill_leaves_no_draft(recording, tmp_path):
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "out.csv", recording):
        signal.raise_signal(signal.SIGTERM)
    assert list(tmp_path.iterdir()) == [recording]
    assert signal.getsignal(signal.SIGTERM) == before


def test_a_closed_pipe_is_no_error():
    command = [sys.executable, "-m", "flockstep", "export", "run.flock", "-"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        assert process.stdout.readline() == b"tick,time,agent,y1,u1\n"
        process.stdout.close()
        assert process.stderr.read() == b""
    assert process.returncode == 0
