"""An earlier release, taken from git's history, to run with the same interpreter and libraries as ours."""

import io
import subprocess
import tarfile
import tomllib
from pathlib import Path

from benchmarks import commands
from benchmarks.processes import ROOT, BenchmarkError
from benchmarks.results import Target

LAST = "e3a9763"
NO_SLOWER, NO_LONGER = Target("at least", 0.9), Target("at most", 1.1)
"""Beside the last release, no rate and no time may lose more than a tenth."""


def versions(folder: Path) -> dict[str, dict[str, str]]:
    """The variables under which `flockstep` is this checkout, and the last release. Both get compiled."""
    cache = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "compiled")}
    found = {"now": cache, LAST: environment(LAST, folder) | cache}
    for env in found.values():
        commands.command("--help", env=env)
        commands.advance("run", Path("homogeneous-6"), 1, env=env)
    return found


def environment(commit: str, folder: Path) -> dict[str, str]:
    """Unpack a commit in `folder`, and return the variables under which `python -m flockstep` is that one."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=False)
    if archive.returncode:
        raise BenchmarkError(f"this checkout lacks the commit {commit}. Type `git fetch --unshallow`.")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder / "checkout")
    project = tomllib.loads((folder / "checkout" / "pyproject.toml").read_text(encoding="utf-8"))
    for package, source in sorted(project["tool"]["setuptools"]["package-dir"].items()):
        (folder / "checkout" / source).rename(folder.joinpath(*package.split(".")))
    return {"PYTHONPATH": str(folder)}
