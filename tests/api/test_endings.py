"""A program that runs a fleet ends in many ways, and each must leave its plants closed and no process."""

import asyncio
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from commands import DEADLINE, eventually
from fleets import ring
from hardware import WHOLE

import flockstep

HEAD = """\
import asyncio, flockstep, lab_rig
options = dict(ticks=10**9, rate=20, plants={'2': lab_rig.Rig()})
"""
RUN = "flockstep.run('scenario.json', **options)\n"
LAUNCH = """\
async def main():
    async with flockstep.launch('scenario.json', **options) as fleet:
        await fleet.wait()
asyncio.run(main())
"""


@pytest.mark.parametrize(
    ("body", "number"), [(RUN, signal.SIGTERM), (LAUNCH, signal.SIGHUP)], ids=["run", "launch"]
)
async def test_a_signal_closes_the_object_and_then_ends_the_program(lab, body, number):
    script = await lab.script(HEAD + body)
    await lab.has("apply")
    script.process.send_signal(number)
    await script.ended(-number)
    assert lab.story() == WHOLE


@pytest.mark.parametrize("body", [RUN, LAUNCH], ids=["run", "launch"])
@pytest.mark.slow
async def test_ctrl_c_again_and_again_waits_for_close(lab, body):
    lab.make("hold-close")
    script = await lab.script(HEAD + body)
    await lab.has("apply")
    script.process.send_signal(signal.SIGINT)
    await lab.has("close")
    while "waiting for a plant to close" not in script.err:
        script.process.send_signal(signal.SIGINT)
        await asyncio.sleep(0.2)
    lab.mend("hold-close")
    await lab.shell.all_exited()
    assert lab.story() == WHOLE


@pytest.mark.slow
async def test_a_program_that_exits_under_a_run_in_another_thread(lab):
    # The join is the last thing that the program does, so the thread has the time to fail.
    first = "import atexit, threading\natexit.register(lambda: thread.join())\n"
    body = f"(thread := threading.Thread(target=lambda: {RUN.strip()}, daemon=True)).start()\n"
    script = await lab.script(f"{first}{HEAD}{body}while not options['plants']['2'].u: pass\n")
    await script.ended()
    assert lab.story() == WHOLE


@pytest.mark.slow
@pytest.mark.parametrize(
    "cell", [RUN, "fleet = await (held := flockstep.launch('scenario.json', **options)).__aenter__()"]
)
async def test_a_restart_of_jupyters_kernel(lab, cell):
    from jupyter_client.manager import AsyncKernelManager

    lab.scenario()
    kernel = AsyncKernelManager(transport="ipc", ip=str(lab.shell.runs / "kernel"))
    await kernel.start_kernel(cwd=str(lab.folder))
    client = kernel.client()
    try:
        client.start_channels()
        await client.wait_for_ready(DEADLINE)
        client.execute(HEAD + cell)
        await lab.has("apply")
        await kernel.restart_kernel()
        assert lab.story() == WHOLE
    finally:
        client.stop_channels()
        await kernel.shutdown_kernel(now=True)
    await lab.shell.all_exited()


class Stuck:
    def measure(self):
        return 0.0

    def apply(self, u):
        pass

    def close(self):
        raise OSError("the relay is stuck")


def test_an_objects_close_that_raises_reaches_the_caller_and_the_handlers_are_put_back(private_runs):
    before = signal.getsignal(signal.SIGTERM)
    with pytest.raises(flockstep.RunError, match=r"agent 2: its plant's close\(\) raised OSError") as caught:
        flockstep.run(ring(2, ticks=5), plants={"2": Stuck()})
    assert isinstance(caught.value.__cause__, OSError)
    assert signal.getsignal(signal.SIGTERM) == before


FORKING = """\
import asyncio, multiprocessing, sys, time, flockstep
async def main():
    async with flockstep.launch('scenario.json', forever=True, rate=20) as fleet:
        child = multiprocessing.get_context('fork').Process(target=time.sleep, args=(600,), daemon=True)
        child.start()
        print('forked', child.pid, file=sys.stderr)
        await fleet.wait()
    print('left', file=sys.stderr)
asyncio.run(main())
"""


@pytest.mark.slow
async def test_agents_end_with_a_killed_program_whose_forked_child_lives_on(lab):
    script = await lab.script(FORKING)
    child = int((await script.said(r"forked (\d+)"))[1])
    script.process.kill()
    await eventually(
        lambda: [process.pid for process in lab.shell.processes()] == [child], "the agents to exit"
    )
    lab.shell.processes()[0].kill()
    await script.ended(-signal.SIGKILL)


async def test_leaving_the_block_beside_a_forked_child_waits_for_no_deadline(lab):
    # The deadline for the fork server is longer than this test's.
    script = await lab.script(
        FORKING.replace("await fleet.wait()", "pass").replace("rate=20", "close_timeout=500")
    )
    assert "left" in (await script.ended()).err


async def test_pause_does_not_queue_behind_pending_steps(private_runs):
    asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(1))
    async with flockstep.launch(ring(2), forever=True, paused=True, rate=100) as fleet:
        steps = [asyncio.create_task(fleet.step(10**6)) for _ in range(4)]
        while (await asyncio.wait_for(fleet.status(), DEADLINE))["tick"] < 50:
            pass
        tick = (await fleet.pause())["tick"]
        assert [reply["tick"] for reply in await asyncio.gather(*steps)] == [tick] * 4
