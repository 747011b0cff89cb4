"""The API reference is complete."""

from importlib import metadata

import api_reference as reference
import pytest
from fleets import ring

import flockstep

ENTRIES = dict(reference.entries())


def described(value, title):
    return [name for names, _ in reference.rows(reference.sections(value).get(title, "")) for name in names]


@pytest.mark.parametrize("name", ENTRIES)
def test_every_name_and_every_argument_is_described(name):
    value = ENTRIES[name]
    assert reference.sections(value)[""]
    arguments = [parameter.name for parameter in reference.parameters(name, value) or ()]
    assert sorted(described(value, "Args")) == sorted(arguments)


def test_every_attribute_is_described():
    for value in (flockstep.simulate(ring(ticks=1)), flockstep.Fault("", ""), flockstep.InputError()):
        attributes = [name for name in vars(value) if not name.startswith("_")]
        assert sorted(described(type(value), "Attributes")) == sorted(attributes)


def test_the_page_is_up_to_date():
    assert reference.PAGE.read_text(encoding="utf-8") == reference.page(), "type `make docs`"


async def test_the_command_and_the_package_give_the_installed_version(shell):
    assert flockstep.__version__ == metadata.version("flockstep")
    assert (await shell("--version")).out.split()[-1] == flockstep.__version__
