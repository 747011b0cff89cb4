"""The coordinator and its agents as separate programs, over loopback TCP."""

import asyncio
import contextlib
import os
import shutil
import signal
import socket
import stat

import msgpack
import pytest
import zmq
from fleets import assert_same, kinds, ring, verified

import flockstep
from flockstep.protocol.messages import PROTOCOL
from flockstep.protocol.transport.keys import FILES_FOR, make_keys


@pytest.fixture
def address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@pytest.mark.slow
async def test_started_in_any_order_with_restarts_of_both(shell, address):
    await shell("keys", "keys")
    assert {stat.S_IMODE(path.stat().st_mode) for path in (shell.folder / "keys").iterdir()} == {0o600}
    env = os.environ | {"FLOCKSTEP_CONNECT": address, "FLOCKSTEP_KEYS": "keys"}
    agents = {name: await shell.start("agent", "--id", name, env=env) for name in "12"}
    await agents["1"].said("neighbours will be told tcp://127.0.0.1")

    async def coordinate():
        options = (
            "--bind",
            address,
            "--out",
            "run.flock",
            "--resume",
            "--forever",
            "--rate",
            200,
            "--timeout",
            60,
        )
        coordinator = await shell.start("coordinator", shell.write(ring(3)), *options, env=env)
        coordinator.keys = shell.folder / "keys"
        return coordinator

    coordinator = await coordinate()
    await coordinator.said("waiting for agent 3 to connect")
    agents["3"] = await shell.start("agent", env=env)
    await coordinator.status()
    assert "the id 2 is in use" in (await shell("agent", "--id", 2, env=env, code=2)).err

    agents["2"].process.kill()
    agents["2"] = await shell.start("agent", "--id", 2, env=env)
    await agents["2"].said("running as agent 2")
    coordinator.process.kill()
    await coordinator.ended(-signal.SIGKILL)
    coordinator = await coordinate()
    tick = (await coordinator.call("step", {"ticks": 20}))["tick"]

    spare = await shell.start("agent", "--id", "spare", "--listens-to", 3, "--heard-by", 1, env=env)
    await spare.said("running as agent spare")
    await coordinator.call("join", {"id": "local", "listens_to": ["spare"]})
    await coordinator.call("step", {"ticks": 20})
    spare.process.terminate()
    await spare.ended()
    await coordinator.call("step", {"ticks": 20})
    await shell("ctl", "stop", env=env)
    await asyncio.gather(coordinator.ended(), *(agent.ended() for agent in agents.values()))

    result = flockstep.open_recording(shell.folder / "run.flock")
    assert kinds(result) == [("failure", "2"), ("join", "spare"), ("join", "local"), ("leave", "spare")]
    assert (result.y[:tick, :3] == flockstep.simulate(ring(3), ticks=tick).y).all()
    assert verified(shell.folder / "run.flock")["difference"] is None


@pytest.mark.slow
async def test_a_wrong_key_or_none_gets_nothing_and_an_agents_key_cannot_steer(shell, address):
    keys, other, stranger, promoted = (
        shell.folder / name for name in ("keys", "other", "stranger", "promoted")
    )
    for folder in (keys, other, stranger):
        make_keys(folder)
    # It knows whom to call, but is not on the list.
    shutil.copy(keys / "coordinator.public", stranger)
    promoted.mkdir()
    for name in FILES_FOR["control"]:
        shutil.copy(keys / name.replace("control", "agent"), promoted / name)
    run = await shell.start(
        "run", shell.write(ring(ticks=50)), "--bind", address, "--keys", keys, "--paused", "--json"
    )
    run.keys = keys
    await run.pids()
    for program in (["agent", "--id", 9], ["ctl", "stop"]):
        tries = [(), ("--keys", other), ("--keys", stranger)]
        for refused in await asyncio.gather(
            *(shell(*program, "--connect", address, *k, code=3) for k in tries)
        ):
            assert address in refused.err
            assert "--keys" in refused.err.splitlines()[-1]
    assert (
        "agent key may not"
        in (await shell("ctl", "stop", "--connect", address, "--keys", promoted, code=2)).err
    )
    await shell("ctl", "resume")
    result = flockstep.open_recording(shell.folder / (await run.ended()).json["recording"])
    assert_same(result, flockstep.simulate(ring(ticks=50)))


async def test_junk_on_the_socket_is_counted_and_another_version_is_told_so(shell, address):
    run = await shell.start("run", shell.write(ring()), "--bind", address, "--forever", "--json")
    await run.status()
    junk = [
        [b""],
        [b"\xc1"],
        [b"a", b"b", b"c"],
        [bytes(17 * 2**20)],
        [msgpack.packb(["report", 1, 2, b"", b""])],
    ]
    with zmq.Context() as context, context.socket(zmq.DEALER) as client:
        client.linger, client.rcvtimeo = 0, 60_000
        client.connect(address)
        for frames in [*junk, [msgpack.packb(["hello", 99, "from the future"])]]:
            client.send_multipart(frames)
        kind, reason = msgpack.unpackb(client.recv())
    assert (kind, f"version {PROTOCOL}" in reason, "version 99" in reason) == ("refuse", True, True)
    assert (await run.call("status"))["dropped_messages"] == len(junk) + 1
    await run.call("stop")
    assert (await run.ended()).json["events"] == []


@pytest.mark.slow
async def test_a_neighbour_that_advertises_a_wrong_address_is_told(shell, address):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        wrong = f"127.0.0.1:{deaf.getsockname()[1]}"
        coordinator = await shell.start(
            "coordinator", shell.write(ring(2, ticks=9)), "--bind", address, "--timeout", 3
        )
        first = await shell.start("agent", "--connect", address, "--id", 1)
        refused = await shell(
            "agent", "--connect", address, "--id", 2, "--bind", "127.0.0.1", "--advertise", wrong, code=2
        )
    assert f"agent 1 cannot reach it at tcp://{wrong}" in refused.err
    await shell("agent", "--connect", address, "--id", 2)
    await asyncio.gather(coordinator.ended(), first.ended())


@pytest.mark.slow
async def test_errors_that_end_a_search(shell, address):
    with socket.create_server(("127.0.0.1", 0)) as holder:
        taken = f"tcp://127.0.0.1:{holder.getsockname()[1]}"
        assert (
            f"{taken}: the port is in use"
            in (await shell("run", "homogeneous-6", "--bind", taken, code=2)).err
        )
    assert "--insecure" in (await shell("coordinator", "homogeneous-6", "--bind", "tcp://*:0", code=2)).err
    assert "tcp://HOST:PORT" in (await shell("agent", "--connect", "tcp://no port", code=2)).err
    assert (
        f"no coordinator answered at {address}"
        in (await shell("agent", "--connect", address, "--wait", 1, code=3)).err
    )
    # An empty label fails before any name server is asked.
    assert "does not resolve" in (await shell("agent", "--connect", "tcp://a..b:5", "--wait", 1, code=3)).err
    assert not list(shell.folder.glob("*.flock"))


def has_ipv6():
    with contextlib.suppress(OSError), socket.socket(socket.AF_INET6) as probe:
        probe.bind(("::1", 0))
        return True
    return False


@pytest.mark.skipif(not has_ipv6(), reason="this machine has no IPv6 loopback")
async def test_a_wildcard_listens_on_both_families_and_is_never_advertised(shell):
    await shell("keys", "keys")
    env = os.environ | {"FLOCKSTEP_KEYS": "keys"}
    coordinator = await shell.start(
        "coordinator", shell.write(ring(3, ticks=9)), "--bind", "tcp://*:*", env=env
    )
    port = (await coordinator.said(r"coordinator at tcp://0\.0\.0\.0:(\d+)"))[1]
    ways = [("[::1]", "[::]"), ("[::1]", "*"), ("127.0.0.1", "*")]
    agents = [
        shell("agent", "--connect", f"tcp://{host}:{port}", "--bind", bind, env=env) for host, bind in ways
    ]
    for agent, (host, _) in zip(await asyncio.gather(*agents), ways, strict=True):
        assert f"neighbours will be told tcp://{host}:" in agent.err
    await coordinator.ended()
