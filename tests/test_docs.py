"""What a reader would copy from the manual or from --help is run here.

A YAML or Python block whose first line is a file name is saved as that file. A command with --forever
stands for the reader's first terminal, and goes on in the background.
"""

import os
import re
import shlex
import sys
from pathlib import Path

import click
import numpy as np
import pytest

import flockstep
from flockstep.console.cli import cli

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)

RUN = [
    "README.md",
    *(
        f"docs/{name}.md"
        for name in ("tutorial", "commands", "python", "plants", "results", "dashboard", "robust")
    ),
    "docs/formations.md",
    "docs/fmus.md",
    "docs/mujoco.md",
    "docs/links.md",
]
"""The other pages' commands need several hosts or an engine, or are the tests of their own folders."""


@pytest.fixture
def env(shell):
    return os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


@pytest.mark.parametrize("page", [RUN[0], *(pytest.param(page, marks=pytest.mark.slow) for page in RUN[1:])])
async def test_a_reader_can_follow_the_page(page, shell, env):
    blocks, script, live = BLOCK.findall((ROOT / page).read_text(encoding="utf-8")), "", None
    assert {"sh", "python"} & {language for language, _ in blocks}
    for language, code in blocks:
        if named := re.match(r"# (\w+\.(?:yaml|py))\n", code):
            (shell.folder / named[1]).write_text(code)
        elif language == "python":
            script += code
        elif language == "sh" and "--forever" in code:
            live = await shell.start(*shlex.split(code)[1:])
            await live.pids()
        elif language == "sh":
            await shell(code, program=["bash", "-euo", "pipefail", "-c"], env=env)
    if script:
        await shell(script, program=[sys.executable, "-c"], env=env)
    if live is not None:
        if "tutorial" not in page:
            await live.call("stop")
        await live.ended()
        assert ("agent 5 failed" if "tutorial" in page else "dashboard at http://127.0.0.1:") in live.err


def commands(group=cli, names=()):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        yield (*names, name), command
        if isinstance(command, click.Group):
            yield from commands(command, (*names, name))


def assert_parses(line):
    words, command = shlex.split(re.split(r" [|>&#]", line)[0])[1:], cli
    while isinstance(command, click.Group):
        context = click.Context(command)
        at = next(i for i, word in enumerate(words) if word in command.list_commands(context))
        command = command.get_command(context, words.pop(at))
    command.make_context("flockstep", words)


def test_every_command_has_an_example_that_it_accepts():
    for names, command in commands():
        examples = re.findall(r"^\s+(flockstep .*)$", command.help, re.MULTILINE)
        assert any(example.startswith(" ".join(["flockstep", *names])) for example in examples), names
        for example in examples:
            assert_parses(example)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_commands_parse_and_its_links_lead_somewhere(page):
    text = page.read_text(encoding="utf-8")
    for _, code in BLOCK.findall(text):
        for line in re.findall(r"^flockstep .*", code.replace("\\\n", " "), re.MULTILINE):
            assert_parses(line)
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", BLOCK.sub("", text)):
        target = page.parent / (file or page.name)
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings
            ]


async def test_completion_offers_commands_verbs_and_flags(shell):
    async def offered(line):
        asked = {
            "_FLOCKSTEP_COMPLETE": "bash_complete",
            "COMP_WORDS": line,
            "COMP_CWORD": str(line.count(" ")),
        }
        return re.findall(r"plain,(.*)", (await shell(env=os.environ | asked)).out)

    assert await offered("flockstep re") == ["report", "resume"]
    assert await offered("flockstep ctl st") == ["status", "step", "stop"]
    assert await offered("flockstep run --win") == ["--window"]


@pytest.mark.slow
async def test_the_demo(shell):
    demo = await shell(program=[sys.executable, "-m", "flockstep.examples.demo"])
    assert "The fleet ends synchronized" in demo.out
    assert "4 events replay" in (await shell("verify", "demo.flock")).out
    result = flockstep.open_recording(shell.folder / "demo.flock")
    ahead = result.y[:, result.agents.index("van 2"), 0] - result.y[:, 0, 0] + 75
    assert np.nanmax(ahead) < -0.02 * np.nanmin(ahead)
    places = np.sort(result.y[:, :, 0], axis=1)
    assert np.nanmin(np.diff(places, axis=1)) > 15
