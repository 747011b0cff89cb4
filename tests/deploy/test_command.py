import os
import stat

import pytest
from click.testing import CliRunner

from flockstep.common.errors import DesignError, InputError
from flockstep.console.commands.deploy import deploy

FIRST_FILE = {"compose": "compose.yaml", "kubernetes": "flockstep.yaml", "slurm": "job.sh"}


def invoke(*arguments):
    return CliRunner().invoke(deploy, list(map(str, arguments)), catch_exceptions=False)


@pytest.fixture
def scenario(tmp_path):
    path = tmp_path / "tanks.yaml"
    path.write_text("models: {tank: {A: 1, B: 1, C: 1}}\ngraph: {edges: [[1, 2]]}\n")
    return path


@pytest.mark.parametrize(("engine", "name"), FIRST_FILE.items())
def test_nothing_is_overwritten_without_force(engine, name, scenario, tmp_path):
    out, precious = tmp_path / "o ut", tmp_path / "precious"
    out.mkdir()
    precious.write_text("mine")
    (out / name).symlink_to(precious)
    with pytest.raises(InputError, match=f"already holds {name}.*--force"):
        invoke(engine, scenario, "--out", out)
    assert list(out.iterdir()) == [out / name]

    result = invoke(engine, scenario, "--out", out, "--force")
    assert result.exit_code == 0
    assert f"cd '{out}'" in result.stdout
    assert "flockstep" in (out / name).read_text()
    assert precious.read_text() == "mine"


@pytest.mark.parametrize("umask", [0, 0o077])
def test_the_secret_is_private_and_the_scenario_readable_whatever_the_umask(umask, scenario, tmp_path):
    before = os.umask(umask)
    try:
        for engine in ("compose", "kubernetes"):
            invoke(engine, scenario, "--out", tmp_path / engine)
    finally:
        os.umask(before)
    assert stat.S_IMODE((tmp_path / "kubernetes" / "secret.yaml").stat().st_mode) == 0o600
    assert stat.S_IMODE((tmp_path / "compose" / "scenario.json").stat().st_mode) == 0o644


@pytest.mark.parametrize("engine", FIRST_FILE)
def test_a_scenario_without_a_controller_is_refused(engine, scenario, tmp_path):
    scenario.write_text(scenario.read_text().replace("A: 1, B: 1", "A: 2, B: 0"))
    with pytest.raises(DesignError):
        invoke(engine, scenario, "--out", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_an_out_that_is_a_file_is_refused(scenario):
    with pytest.raises(InputError, match="Give --out a folder"):
        invoke("slurm", scenario, "--out", scenario)


def test_the_image_name_is_used_or_refused(scenario, tmp_path):
    name = "registry.example:5000/lab/flockstep:v1.0"
    assert f"docker push {name}" in invoke("kubernetes", scenario, "--out", tmp_path, "--image", name).stdout
    assert (tmp_path / "flockstep.yaml").read_text().count(f"image: {name}\n") == 2
    refused = invoke("kubernetes", scenario, "--out", tmp_path, "--image", "a; $(b)")
    assert refused.exit_code == 2
    assert "HOST/PATH:TAG" in refused.stderr
