"""The terminal or the pipe goes away, or Ctrl-C comes early."""

import asyncio
import os
import pty
import signal
import subprocess
import sys

import pytest
from commands import DEADLINE
from hardware import PLANT

import flockstep

COMMAND = sys.executable, "-m", "flockstep"


@pytest.mark.parametrize("hang_up", [False, True])
@pytest.mark.slow
async def test_a_run_outlasts_its_terminal(lab, hang_up):
    screen, terminal = pty.openpty()
    words = "run", lab.scenario(), "--plant", f"2={PLANT}", "--forever", "--realtime", "--out", "run.flock"
    streams = {"stdout": terminal, "stderr": terminal, "env": os.environ | {"TERM": "xterm"}}
    run = subprocess.Popen([*COMMAND, *words], cwd=lab.folder, **streams)
    os.close(terminal)
    await lab.has("apply")
    os.close(screen)
    await lab.shell("ctl", "link", 1, 3)
    if hang_up:
        run.send_signal(signal.SIGHUP)
    else:
        await lab.shell("ctl", "stop")
    assert await asyncio.to_thread(run.wait, DEADLINE) == (130 if hang_up else 0)
    # Its close() prints first.
    assert lab.story()[-1] == "closed"


@pytest.mark.parametrize(
    "words", [("run", "homogeneous-6", "--json"), ("check", "homogeneous-6"), ("examples",)]
)
def test_a_closed_pipe_changes_no_exit_code(tmp_path, private_runs, words):
    reader, pipe = os.pipe()
    os.close(reader)
    with os.fdopen(pipe) as file:
        assert subprocess.run([*COMMAND, *words], cwd=tmp_path, stdout=file, stderr=file).returncode == 0
    verdicts = [flockstep.open_recording(path).verdict for path in tmp_path.iterdir()]
    assert verdicts == ["synchronized"] * (words[0] == "run")


@pytest.mark.parametrize("library", ["click", "numpy"])
@pytest.mark.slow
async def test_ctrl_c_while_a_library_loads(shell, library):
    """A stand-in for that library turns an interruption into its own error, as numpy's C code does."""
    (shell.folder / f"{library}.py").write_text(
        "import signal, sys, time\ntry:\n    signal.raise_signal(signal.SIGINT)\n"
        "except KeyboardInterrupt:\n    raise ImportError('the library is broken')\n"
        f"sys.path.remove({str(shell.folder)!r})\ndel sys.modules[__name__]\nimport {library}\n"
    )
    run = await shell("simulate", "homogeneous-6", "--ticks", 10**9, "--record-every", 1000, code=130)
    assert "interrupted" in (run.out + run.err).lower()


async def test_ctrl_c_that_a_library_turns_into_its_own_error(shell):
    """As pydantic does while it builds a validator."""
    script = (
        "import signal\nfrom flockstep.console import cli, entry\ndef main():\n"
        "    try: signal.raise_signal(signal.SIGINT)\n"
        "    except KeyboardInterrupt: raise ValueError from None\n"
        "cli.main = main\nentry.main()\n"
    )
    assert (await shell("-c", script, program=[sys.executable], code=130)).err == "interrupted\n"
