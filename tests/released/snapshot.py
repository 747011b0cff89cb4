"""Pins a release: `PYTHONPATH=tests python -m released.snapshot tests/released/COMMIT`, with it installed.

The folder must hold the release's new scenarios, and may hold a `program.py`. Added to it are its surface,
their outputs, and the sample recordings that no earlier release has.
"""

import contextlib
import hashlib
import json
import os
import shutil
import signal
import sqlite3
import sys
import tempfile
from pathlib import Path

import numpy as np
from released import surface
from released.driving import DEADLINE, HERE, flockstep_command, live, resume_sample, run_program, status_when

import flockstep

MODELS = {
    "tank": {"A": 1, "B": 0.5, "C": 1, "disturbances": [{"hz": 0.1}]},
    "cart": {
        **{"A": [[1, 0.5], [0, 0.8]], "B": [[0, 0.1], [1, 0]], "C": [1, 0], "Cm": [[1, 0], [0, 1]]},
        "disturbances": [{"hz": 0}],
    },
}
FLEET = {
    "models": MODELS,
    "agents": [{"model": model} for model in ("tank", "cart", "tank")],
    "graph": {"kind": "chain"},
    "reference": {"constant": 2},
}
WARM_UPS = [
    {"at": 5, "join": {"id": "auto", "model": "cart", "listens_to": [[3, 0.5]], "heard_by": [2]}},
    {"at": 9, "join": {"id": "fixed", "model": "tank", "listens_to": [1], "heard_by": [3], "warmup": 60}},
    {"at": 12, "leave": {"id": 2, "bridge": True}},
    {"at": 90, "disturb": {"id": 1, "w": [1, -1]}},
]


def sampled(result):
    """A few ticks of a run, most of them in its transient, with the first and last agents."""
    ticks = np.unique(np.geomspace(1, len(result.y), 16).round().astype(int)) - 1
    return np.concatenate([result.y, result.u], axis=2)[ticks][:, [*range(min(6, len(result.agents))), -1]]


def outcome(result):
    """What a run came to, but for the figures that rounding moves."""
    events = [[event[key] for key in ("tick", "kind", "id", "origin")] for event in result.summary["events"]]
    return {"verdict": result.verdict, "ticks": result.ticks, "agents": list(result.agents), "events": events}


def contents(path):
    """All that users can read of a recording. Reading computes nothing, so it is exact on any processor."""
    result = flockstep.open_recording(path)
    arrays = {name: getattr(result, name) for name in ("tick", "error", "y", "u", "yr")}
    arrays = {name: array for name, array in arrays.items() if array is not None}
    digests = {name: hashlib.sha256(array.tobytes()).hexdigest()[:16] for name, array in arrays.items()}
    return {"summary": result.summary | {"recording": None}, "digests": digests}


def _record_samples(folder):
    def scenario(**keys):
        (folder / "fleet.json").write_text(json.dumps(FLEET | keys))
        return "fleet.json"

    def command(*words):
        flockstep_command(folder, *words)

    def kill_agent_2():
        os.kill(status_when(folder, bool)["agents"][1]["pid"], signal.SIGKILL)

    command(
        "simulate", scenario(events=WARM_UPS), "--ticks", 41, "--record-every", 3, "--out", "warm-up.flock"
    )
    shutil.copy(HERE / "rig.py", folder)
    command("run", scenario(), "--ticks", 30, "--plant", "2=rig:Cart", "--out", "own-plant.flock")

    with live(folder, "run", scenario(), "--forever", "--rate", 20, "--out", "interrupted.flock") as run:
        status_when(folder, lambda status: status["tick"] > 10)
        run.send_signal(signal.SIGINT)
        run.wait(DEADLINE)

    with live(folder, "run", scenario(on_failure="abort"), "--paused", "--out", "failed.flock") as run:
        command("ctl", "step", 20)
        kill_agent_2()
        run.wait(DEADLINE)

    (folder / "pump.json").write_text(json.dumps({"A": 0.5, "B": 1, "C": 1}))
    with live(folder, "run", scenario(on_failure="drop"), "--paused", "--out", "killed.flock") as run:
        command("ctl", "step", 10)
        command("ctl", "add", "Zoë", "--model", "pump.json", "--listens-to", 3, "--heard-by", 1)
        kill_agent_2()
        status_when(folder, lambda status: len(status["agents"]) == 3)
        command("ctl", "step", 10)
        run.kill()

    # Copies, since a recording's warnings name its scenario's path.
    shutil.copytree(HERE / "e3a9763" / "scenarios", folder, dirs_exist_ok=True)
    with live(folder, "run", "mixed-methods.yaml", "--paused", "--out", "cut-off.flock") as run:
        command("ctl", "step", 190)
        command("ctl", "offset", "a", 12)
        # The joiner is in its start, and messages are in flight.
        command("ctl", "step", 12)
        run.kill()
    command("simulate", "late-agreement.yaml", "--ticks", 103, "--out", "agreeing.flock")
    # A sample is one file, so the log that a kill left is folded in.
    for name in ("killed", "cut-off"):
        with contextlib.closing(sqlite3.connect(folder / f"{name}.flock")) as db:
            db.execute("PRAGMA journal_mode = DELETE")


def main(pinned, scratch):
    def write(name, data):
        (pinned / name).write_text(json.dumps(data, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")

    os.environ["XDG_RUNTIME_DIR"] = str(scratch)
    write("python.json", surface.python_names())
    write("commands.json", surface.commands())
    write("scenario-keys.json", surface.scenario_keys())
    write("output-keys.json", surface.output_keys(scratch))

    outcomes, arrays = {}, {}
    for path in sorted(pinned.glob("scenarios/*.yaml")):
        result = flockstep.simulate(path)
        outcomes[path.stem], arrays[path.stem] = outcome(result), sampled(result)
    write("outcomes.json", outcomes)

    samples = scratch / "samples"
    samples.mkdir()
    _record_samples(samples)
    (pinned / "recordings").mkdir(exist_ok=True)
    for path in sorted(samples.glob("*.flock")):
        if any(other.parents[1] != pinned for other in HERE.glob(f"*/recordings/{path.name}")):
            continue
        shutil.copy(path, pinned / "recordings")
        held = contents(path)
        assert resume_sample(samples, path) == 0
        resumed = flockstep.open_recording(path)
        write(f"recordings/{path.stem}.json", held | {"resumed": outcome(resumed)})
        arrays[f"resumed {path.stem}"] = sampled(resumed)
    np.savez_compressed(pinned / "outputs.npz", **arrays)
    if (pinned / "program.py").exists():
        run_program(pinned / "program.py", pinned / "program.npz")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory(prefix="fs") as folder:
        main(Path(sys.argv[1]).resolve(), Path(folder))
