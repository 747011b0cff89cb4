"""An FMU that is too large or malformed is refused from its zip file and its description alone."""

import zipfile

import pytest
from fleets import TANK, chain
from fmus import edited
from strict_fmu import strict

import flockstep
from flockstep.agent.plants.files import read_plant_file
from flockstep.modelling.linearize import linearize

XML = "modelDescription.xml"
END = b"</ModelVariables>"


def changed(path, old, new):
    def change(text):
        assert old in text
        return text.replace(old, new)

    return edited(path, XML, change)


def array(name, length, causality="local"):
    head = f'<Float64 name="{name}" valueReference="9" causality="{causality}" start="0">'
    return f'{head}<Dimension start="{length}"/></Float64>'.encode() + END


def with_states(path, count):
    for old in (b'start="0" ></Float64>', b'derivative="2"></Float64>'):
        changed(path, old, old.replace(b"</", b'<Dimension start="%d"/></' % count))
    return path


@pytest.mark.parametrize(
    ("member", "said"),
    [
        ("resources/big", "unpacks to 1,5.. MiB, and the limit is 1,024"),
        (XML, "has 100 MiB, and the limit is 64"),
    ],
)
def test_the_stated_sizes_decide_before_anything_is_unpacked(member, said, tmp_path):
    with zipfile.ZipFile(path := strict(tmp_path), "a") as archive:
        archive.writestr("resources/big", b"")
        archive.getinfo(member).file_size = (100 if member == XML else 1500) * 2**20
    with pytest.raises(flockstep.InputError, match=said):
        read_plant_file(path)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        (END, array("table", 10**12), "hold 1,000,000,000,007 numbers, and the limit is 10,000,000"),
        (END, array("many", 10**5, "input"), "100,001 inputs, and the limit is 10,000"),
        (END, array("many", 10**5, "output"), "100,001 outputs"),
        (END, array("odd", -3), "odd has a negative dimension"),
        (END, b'<Alias name="a"/>' * 250_001 + END, "more than 250,000 variables"),
        (END, b"=" * 4_000_000 + END, "tags and attributes, and the limit is 4,000,000"),
        (b"<fmiModelD", b'<!DOCTYPE a [<!ENTITY b "c">]><fmiModelD', "has a DOCTYPE"),
        (
            b'"Strict" inst',
            '"Größe" inst'.encode("latin-1"),
            "not in UTF-8.*line 2 has the byte 0xf6.*Save it",
        ),
    ],
    ids=["numbers", "inputs", "outputs", "negative", "variables", "tags", "entities", "latin-1"],
)
def test_a_description_past_a_limit_is_refused(old, new, said, tmp_path):
    with pytest.raises(flockstep.InputError, match=rf"Strict\.fmu: .*{said}"):
        read_plant_file(changed(strict(tmp_path, version=3), old, new))


def test_too_many_states_for_our_solver_are_left_to_the_fmus_own(tmp_path):
    assert len(read_plant_file(with_states(strict(tmp_path, version=3), 5000)).states) == 5000
    assert read_plant_file(with_states(strict(tmp_path, version=3), 5001)).states == []
    with pytest.raises(flockstep.InputError, match="5,001 states, and the limit is 5,000"):
        read_plant_file(with_states(strict(tmp_path, version=3, sides=["me"]), 5001))


def test_a_large_table_and_a_declared_encoding_are_no_obstacle(tmp_path):
    path = changed(strict(tmp_path, version=3), END, array("Größe", 9_000_000, "parameter"))
    edited(path, XML, lambda text: text.decode().replace("UTF-8", "ISO-8859-1").encode("latin-1"))
    simulator = read_plant_file(path, {"Größe[8999999]": "2"})
    simulator.choose([], ["Größe[7]"])
    assert simulator.settings["set"] == {"Größe[8999999]": 2.0} and simulator.outputs == ["Größe[7]"]


def test_more_inputs_than_a_model_may_have_must_be_chosen_from(tmp_path):
    path = changed(strict(tmp_path, version=3), END, array("many", 300, "input"))
    with pytest.raises(flockstep.InputError, match=r"301 inputs.*at most 200.*--inputs"):
        linearize(path, 0.1)


@pytest.mark.parametrize(
    ("step", "said"),
    [
        *((step, f"is '{step}', which is no time step") for step in ("0", "NaN", "-0.01", "INF", "fast")),
        ("1e-9", "the limit is 100,000"),
        ("0.03", "no multiple"),
    ],
)
def test_a_fixed_step_that_will_not_do_is_refused_before_a_run(step, said, tmp_path):
    path = strict(tmp_path, version=3, sides=["cs"], flags=f'fixedInternalStepSize="{step}"')
    with pytest.raises(flockstep.InputError, match=said):
        linearize(path, 0.1)
    with pytest.raises(flockstep.InputError, match=said):
        flockstep.run(chain(TANK, 2, dt=0.1), plants={"m": path})


@pytest.mark.parametrize("step", ["0", "NaN", "-1", "fast"])
def test_a_default_step_that_would_be_used_must_be_a_time(step, tmp_path):
    with pytest.raises(flockstep.InputError, match=f"default stepSize is '{step}', which is no time step"):
        linearize(strict(tmp_path, sides=["cs"], flags="", step=step), 0.1)


def test_a_models_step_is_held_to_the_limit(tmp_path):
    scenario = chain(TANK | {"variables": {"step": 1e-9}}, 2, dt=0.1)
    with pytest.raises(flockstep.InputError, match="the limit is 100,000"):
        flockstep.run(scenario, plants={"m": strict(tmp_path, sides=["cs"])})
