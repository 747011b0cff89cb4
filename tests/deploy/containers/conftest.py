import hashlib
import os
import platform
import secrets
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest
from container_engine import ROOT, docker, run


@pytest.fixture(scope="session")
def engine():
    if not shutil.which("docker") or run("docker", "info", check=False).returncode:
        pytest.skip("there is no Docker engine")


@pytest.fixture(scope="session")
def compose(engine):
    """The plugin where there is one, else the older program."""
    plugin = ("docker", "compose")
    return plugin if run(*plugin, "version", check=False).returncode == 0 else ("docker-compose",)


@pytest.fixture(scope="session")
def base_image(engine):
    """Stands in for the slim Python image without a registry: Debian, Python, and wheels for pip to find.

    It is kept between runs. FLOCKSTEP_BASE_IMAGE names another.
    """
    if given := os.environ.get("FLOCKSTEP_BASE_IMAGE"):
        return given
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())
    project = declared["project"]
    needs = [
        *declared["build-system"]["requires"],
        *project["dependencies"],
        *project["optional-dependencies"]["dashboard"],
    ]
    debian = _debian()
    name = f"flockstep-test-base:{hashlib.sha256(repr([debian, needs]).encode()).hexdigest()[:12]}"
    if not docker("images", "--quiet", name):
        version = "import platform; print(platform.python_version())"
        python = docker("run", "--rm", "--network=none", debian, "python3", "-c", version).strip()
        with tempfile.TemporaryDirectory() as folder:
            only = "--only-binary=:all:", f"--python-version={python}"
            run(sys.executable, "-m", "pip", "download", *only, "--dest", Path(folder, "wheels"), *needs)
            Path(folder, "Dockerfile").write_text(
                f"FROM {debian}\nCOPY wheels /wheels\nENV PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels\n"
            )
            docker("build", "--tag", name, folder)
    return name


def _debian():
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    name = f"flockstep-test-debian:{release}"
    if not docker("images", "--quiet", name):
        assert shutil.which("debootstrap"), "Run .ci/deploy-deps, or set FLOCKSTEP_BASE_IMAGE."
        mirror = run(
            "apt-get", "indextargets", "--format", "$(REPO_URI)", f"Release: {release}"
        ).stdout.split()
        assert mirror, "apt knows no mirror. Run `apt-get update`."
        with tempfile.TemporaryDirectory() as root:
            Path(root).chmod(0o755)
            run("debootstrap", "--variant=minbase", "--include=python3-venv", release, root, mirror[0])
            pack = ["tar", "--create", "--directory", root, "--exclude=*.deb", "."]
            with subprocess.Popen(pack, stdout=subprocess.PIPE) as tar:
                subprocess.run(["docker", "import", "-", name], stdin=tar.stdout, check=True)
    return name


@pytest.fixture(scope="session")
def dependencies(base_image):
    """A tag keeps the Dockerfile's slow layer in the engine's cache while the tests' images come and go."""
    stage = (
        "--target=dependencies",
        "--tag=flockstep-test-dependencies",
        f"--build-arg=BASE_IMAGE={base_image}",
    )
    docker("build", *stage, "--file", ROOT / "deploy" / "Dockerfile", ROOT)


@pytest.fixture
def unique():
    return f"flocksteptest{secrets.token_hex(4)}"
