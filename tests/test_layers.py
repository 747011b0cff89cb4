"""A folder imports only from the rows below its own."""

import ast
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
ROWS = list(
    tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["package-dir"].values()
)


def imported_folders(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, second, *_ in (f"{prefix}{alias.name}.".split(".") for alias in node.names):
                if top == "flockstep":
                    yield second if second in ROWS else "api"


@pytest.mark.parametrize("folder", ROWS)
def test_imports_point_down(folder):
    allowed = set(ROWS[ROWS.index(folder) :]) - ({"synthesis", "scenario"} if folder == "agent" else set())
    files = [path for path in (ROOT / folder).rglob("*.py") if path.name != "__main__.py"]
    assert files
    assert {path.name: wrong for path in files if (wrong := set(imported_folders(path)) - allowed)} == {}


def test_every_package_is_listed_and_described():
    packages = {path.parent.name for path in ROOT.glob("*/__init__.py")} - {"benchmarks"}
    assert packages == set(ROWS)
    described = re.findall(
        r"^\| `(\w+)/` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE
    )
    assert described == ROWS


@pytest.mark.parametrize(
    "module",
    [
        "deploy.local.forkserver",
        "console.commands.agent, flockstep.agent.ending, flockstep.agent.process",
        "console.commands.ctl",
    ],
)
def test_agents_and_ctl_load_no_large_library(module):
    code = f"import sys, flockstep.{module}; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], check=True, capture_output=True, text=True
    ).stdout.split()
    assert "zmq" in loaded
    assert not {"scipy", "pydantic", "matplotlib", "networkx", "rich"} & set(loaded)


def test_no_two_classes_share_a_name_and_each_first_says_what_it_is():
    sources = [path.read_text(encoding="utf-8") for folder in ROWS for path in (ROOT / folder).rglob("*.py")]
    classes = [
        node for text in sources for node in ast.walk(ast.parse(text)) if isinstance(node, ast.ClassDef)
    ]
    assert [name for name, count in Counter(node.name for node in classes).items() if count > 1] == []
    # One that opens with a field's name begins with a backtick or in lower case.
    assert [node.name for node in classes if not re.match("[A-Z]", ast.get_docstring(node) or "")] == []


@pytest.mark.parametrize("words", [["--help"], ["run", "--help"], ["examples"], ["examples", "platoon"]])
def test_help_and_the_examples_do_not_wait_for_numpy(words):
    command = [sys.executable, "-X", "importtime", "-m", "flockstep", *words]
    loaded = re.findall(
        r"\| +(\w+)", subprocess.run(command, check=True, capture_output=True, text=True).stderr
    )
    assert "click" in loaded
    assert not {"numpy", "pydantic", "yaml"} & set(loaded)
