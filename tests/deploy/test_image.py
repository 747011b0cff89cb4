import tomllib
from pathlib import Path

from flockstep.deploy import image
from flockstep.deploy.bundle import File, write

ROOT = Path(__file__).resolve().parents[2]
DECLARED = tomllib.loads((ROOT / "pyproject.toml").read_text())


def test_the_context_holds_all_that_the_wheel_does():
    context, setup = image.context(), DECLARED["tool"]["setuptools"]
    for package, folder in setup["package-dir"].items():
        globs = "*.py", *setup["package-data"]["*"]
        shipped = [path.relative_to(ROOT / folder) for glob in globs for path in (ROOT / folder).rglob(glob)]
        assert shipped
        for path in shipped:
            assert Path("image", *package.split("."), path).as_posix() in context


def test_the_context_declares_what_the_project_does():
    project = tomllib.loads(image.context()["image/pyproject.toml"].content.decode())["project"]
    for key in ("version", "dependencies", "scripts"):
        assert project[key] == DECLARED["project"][key]
    assert project["optional-dependencies"].items() < DECLARED["project"]["optional-dependencies"].items()


def test_an_installed_package_gives_the_same_context_as_a_checkout(tmp_path, monkeypatch):
    context = image.context()
    write({name: file for name, file in context.items() if name.count("/") > 1}, tmp_path, force=False)
    monkeypatch.setattr(image, "_HERE", tmp_path / "image" / "flockstep" / "deploy")
    assert image.context() == context


def test_the_tag_follows_the_code():
    context = image.context()
    assert image.tag(context) == image.tag(dict(context))
    assert image.tag(context) != image.tag({**context, "image/flockstep/__init__.py": File(b"")})
