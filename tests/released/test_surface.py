"""A program written against a release finds all that it uses."""

import json

import pytest
from released import surface
from released.driving import HERE

RELEASES = sorted(path.parent for path in HERE.glob("*/python.json"))


def pinned(release, name):
    return json.loads((release / f"{name}.json").read_text(encoding="utf-8"))


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request):
    return request.param


@pytest.mark.parametrize(
    ("name", "take"),
    [
        ("python", surface.python_names),
        ("commands", surface.commands),
        ("scenario-keys", surface.scenario_keys),
    ],
)
def test_names_arguments_flags_and_keys_remain(release, name, take):
    assert surface.breaks(pinned(release, name), take()) == []


@pytest.mark.slow
def test_the_keys_of_json_and_of_written_files_remain(tmp_path, private_runs):
    now = surface.output_keys(tmp_path)
    assert [found for each in RELEASES for found in surface.breaks(pinned(each, "output-keys"), now)] == []


def test_only_what_would_break_a_program_counts_as_a_break():
    def broken(function):
        return surface.breaks({"f": surface._call(lambda a, b=1, *, c=2: 0)}, {"f": surface._call(function)})

    assert not broken(lambda a=0, b=1, d=4, *, e=5, c=2: 0)
    assert broken(lambda a, b=1: 0)
    assert broken(lambda a, b=3, *, c=2: 0)
    assert broken(lambda a, d=4, b=1, *, c=2: 0)
    assert broken(lambda a, b=1, *, c=2, d: 0)
    assert surface.breaks({"f": {}}, {}) == ["f is gone"]
