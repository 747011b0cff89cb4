import re
import string
from dataclasses import replace

import pytest
import yaml

from flockstep.deploy import compose, image
from flockstep.protocol.transport.keys import FILES_FOR
from flockstep.scenario import load_spec


def services_of(spec):
    return yaml.safe_load(compose.bundle(spec)["compose.yaml"].content)["services"]


def agents(services):
    return {name: service for name, service in services.items() if name.startswith("agent")}


@pytest.fixture(scope="module")
def demo():
    return yaml.safe_load(compose.DEMO.read_bytes())["services"]


def test_ids_reach_their_agents_as_they_are(hostile, hostile_ids):
    services = services_of(hostile)
    # Compose's interpolation is that of string.Template, which here raises at any variable.
    commands = [
        [string.Template(word).substitute() for word in agent["command"]]
        for agent in agents(services).values()
    ]
    assert commands == [["agent", f"--id={name}"] for name in hostile_ids]
    assert services["coordinator"]["depends_on"] == list(agents(services))


def test_a_generated_run_is_unpaced_finite_and_publishes_nothing(hostile):
    services = services_of(hostile)
    assert services["coordinator"]["command"] == ["coordinator", "/scenario.json"]
    assert not {"FLOCKSTEP_RATE", "FLOCKSTEP_DASHBOARD"} & set(services["coordinator"]["environment"])
    assert not any("ports" in service for service in services.values())
    assert {service["image"] for service in services.values()} == {image.tag(image.context())}


@pytest.mark.parametrize(
    ("policy", "restart"), [("restart", "on-failure:5"), ("drop", "no"), ("abort", "no")]
)
def test_agents_are_restarted_only_where_the_scenario_says_so(hostile, policy, restart):
    services = services_of(replace(hostile, on_failure=policy))
    assert {agent["restart"] for agent in agents(services).values()} == {restart}


def test_the_demo_has_a_container_for_each_agent_of_its_scenario(demo):
    members = load_spec(demo["coordinator"]["command"][1]).graph.sources
    assert [agent["command"][1] for agent in agents(demo).values()] == [f"--id={name}" for name in members]
    assert demo["coordinator"]["depends_on"] == list(agents(demo))


def test_only_spares_leave_when_they_are_stopped(demo):
    assert {agent["environment"]["FLOCKSTEP_KEEP_PLACE"] for agent in agents(demo).values()} == {"true"}
    assert demo["spare"]["environment"] == demo["agent-1"]["environment"] | {"FLOCKSTEP_KEEP_PLACE": "false"}


def test_the_agents_volume_gets_just_the_agents_keys(demo):
    copied = re.search(r"cp --update (.*) /agent-keys", demo["keys"]["command"][0])[1]
    assert tuple(copied.split()) == FILES_FOR["agent"]
    for agent in (*agents(demo).values(), demo["spare"]):
        assert agent["volumes"] == ["agent-keys:/agent-keys:ro"]


def test_compose_and_the_manifests_agree_with_the_dockerfile(demo):
    dockerfile = compose.DEMO.with_name("Dockerfile").read_text()
    base = re.search("^ARG BASE_IMAGE=(python:.*-slim)$", dockerfile, re.M)[1]
    assert demo["keys"]["build"]["args"] == {"BASE_IMAGE": f"${{FLOCKSTEP_BASE_IMAGE:-{base}}}"}
    assert f"\nUSER {image.USER}:{image.USER}\n" in dockerfile
