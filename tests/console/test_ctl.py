"""Every verb of `flockstep ctl`."""

import json

import numpy as np
import pytest
from fleets import followers, ring

import flockstep


@pytest.mark.slow
async def test_every_verb(shell):
    (shell.folder / "pump.yaml").write_text("time: continuous\nA: -0.5\nB: 1\nC: 1\n")
    run = await shell.start("run", shell.write(followers()), "--forever", "--paused", "--out", "run.flock")
    await run.pids()
    assert (await shell("ctl", "step", 10)).out == "paused at tick 10\n"
    added = await shell(
        "ctl", "add", "=1+1", "--model", "pump.yaml", "--listens-to", "1,4", "--heard-by", 2, "--json"
    )
    assert (added.json["id"], added.json["tick"]) == ("=1+1", 10)
    assert "would strand 3, 4" in (await shell("ctl", "remove", 2, code=2)).err
    for verb in (
        ["link", 1, 4, 0.5, "--delay", 3, "--loss", 0.2],
        ["unlink", 3, 4],
        ["remove", 2, "--bridge"],
        ["disturb", 1, -3, 2],
        ["reference", -7],
        ["offset", 4, -1.5],
    ):
        assert "tick 10" in (await shell("ctl", *verb)).out
    table = (await shell("ctl", "status")).out
    assert "(warming up)" in table and "1 (3 s late, 20% lost)" in table
    assert "negative" in (await shell("ctl", "link", 1, 4, "--delay", -1, code=2)).err
    await shell("ctl", "resume")
    await run.status(lambda status: status["verdict"] == "synchronized")
    tick = (await shell("ctl", "pause", "--json")).json["tick"]
    status = json.loads((await shell("ctl", "--json", "--connect", await run.address(), "status")).out)
    assert (status["tick"], status["state"]) == (tick, "paused")
    assert [(a["id"], a["model"]) for a in status["agents"]][-1] == ("=1+1", "pump")
    await shell("ctl", "stop")
    assert "Stopped at tick" in (await run.ended()).out
    y = flockstep.open_recording(shell.folder / "run.flock").y[-1]
    np.testing.assert_allclose(y[~np.isnan(y)], [-7, -7, -8.5, -7], atol=2e-6)
    await shell("verify", "run.flock")


async def test_with_two_runs_it_asks_which(shell):
    runs = [await shell.start("run", shell.write(ring(2)), "--paused") for _ in range(2)]
    for run in runs:
        await run.pids()
    asked = await shell("ctl", "status", code=2)
    for run in runs:
        assert f"--connect {await run.address()}" in asked.err
        await run.call("stop")
        await run.ended()
    assert len(list(shell.folder.glob("*.flock"))) == 2
