"""One demo, taken through one trial after another. Each leaves it running and synchronized."""

import http.client
import re
import secrets
import socket

import pytest
from container_engine import ROOT, Project, changes, cli, docker, run, until

import flockstep
from flockstep.protocol.transport.keys import FILES_FOR

pytestmark = [pytest.mark.containers, pytest.mark.timeout(1800)]

GRAPH = {"1": ["3"], "2": ["1"], "3": ["2", "6"], "4": ["3"], "5": ["4"], "6": ["5"]}


@pytest.fixture(scope="module")
def port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@pytest.fixture(scope="module")
def demo(compose, base_image, dependencies, port):
    name = f"flocksteptest{secrets.token_hex(4)}"
    variables = {
        "FLOCKSTEP_BASE_IMAGE": base_image,
        "FLOCKSTEP_IMAGE": name,
        "FLOCKSTEP_DASHBOARD": str(port),
    }
    project = Project(compose, ROOT / "deploy", name, **variables)
    try:
        project("up", "--detach")
        yield project
    finally:
        project.remove()
        docker("image", "rm", name, check=False)


def graph(status):
    return {agent["id"]: sorted(agent["listens_to"]) for agent in status["agents"]}


def settled(demo, members=tuple(GRAPH)):
    """Wait until exactly these members have run for a while, and are synchronized."""

    def all_there(status):
        warm = not any(agent["warming_up"] for agent in status["agents"])
        return status["state"] == "running" and sorted(graph(status)) == sorted(members) and warm

    tick = demo.status(all_there)["tick"] + 20
    return demo.status(lambda now: all_there(now) and now["tick"] > tick and now["verdict"] == "synchronized")


def log(container):
    return run("docker", "logs", container).stderr


def test_it_synchronizes_at_a_watchable_pace_and_every_container_is_healthy(demo):
    status = settled(demo)
    assert graph(status) == GRAPH
    assert status["pacing"]["rate"] == 20
    assert "tick 0: agent" not in log(demo.container("coordinator"))

    def health():
        return [entry["State"].get("Health", {}).get("Status") for entry in demo.inspect().values()]

    until(lambda: health().count("healthy") == 7, "all are healthy")


def test_an_agent_is_not_root_and_holds_only_its_own_keys(demo):
    agent = demo.container("agent-1")
    assert docker("exec", agent, "id", "-u").strip() == "10001"
    found = docker("exec", agent, "find", "/keys", "/agent-keys", "/data", "-type", "f", "-printf", "%f %m\n")
    assert sorted(found.splitlines()) == sorted(f"{name} 600" for name in FILES_FOR["agent"])
    refused = run("docker", "exec", agent, "flockstep", "ctl", "stop", check=False)
    assert refused.returncode == 2
    assert "control.secret" in refused.stderr


def test_the_dashboard_is_on_the_hosts_loopback_and_needs_its_token(demo, port):
    coordinator = demo.container("coordinator")
    assert docker("port", coordinator).split() == [f"{port}/tcp", "->", f"127.0.0.1:{port}"]
    printed = rf"dashboard at http://127\.0\.0\.1:{port}(/\?token=\S+)"
    path = until(lambda: re.search(printed, log(coordinator)), "the address is printed")[1]
    for target, code in ((path, 200), ("/", 403)):
        connection = http.client.HTTPConnection("127.0.0.1", port, timeout=120)
        connection.request("GET", target)
        assert connection.getresponse().status == code
        connection.close()


def test_it_scales_up_by_two_and_back_down(demo):
    before = demo.containers()
    demo("up", "--detach", "--scale", "spare=2")
    settled(demo, [*GRAPH, "7", "8"])
    demo("up", "--detach", "--scale", "spare=0")
    assert graph(settled(demo)) == GRAPH
    assert demo.containers() == before
    assert not re.search(r"agent [78] was dropped", log(demo.container("coordinator")))


def test_an_agent_that_is_added_beside_the_coordinator_is_reached_by_the_others(demo):
    ctl = "exec", demo.container("coordinator"), "flockstep", "ctl"
    docker(*ctl, "add", "beside", "--listens-to", "6")
    settled(demo, [*GRAPH, "beside"])
    docker(*ctl, "remove", "beside")
    settled(demo)


def test_an_agent_whose_process_crashes_is_started_again(demo):
    agent = demo.container("agent-2")
    docker("exec", agent, "sh", "-c", "kill -KILL $(cat /proc/1/task/1/children)", check=False)
    until(lambda: log(agent).count("running as agent 2") == 2, "it runs again")
    assert graph(settled(demo)) == GRAPH


def test_it_survives_a_restart_of_the_coordinator(demo):
    coordinator, tick = demo.container("coordinator"), settled(demo)["tick"]
    docker("restart", coordinator)
    assert demo.status(bool)["tick"] >= tick
    assert graph(settled(demo)) == GRAPH


def test_a_restart_of_agents_or_of_everything_changes_no_member(demo):
    coordinator = demo.container("coordinator")
    events = re.compile(r"agent \S+ (?:left|joined|failed)")
    before = events.findall(log(coordinator))
    docker("restart", demo.container("agent-3"))
    assert graph(settled(demo)) == GRAPH
    docker("restart", *(demo.container(f"agent-{name}") for name in GRAPH), coordinator)
    assert graph(settled(demo)) == GRAPH
    assert events.findall(log(coordinator)) == before


def test_it_survives_an_agent_that_is_cut_off_and_reconnected(demo):
    agent, network = demo.container("agent-5"), f"{demo.name}_default"
    missed = log(agent).count("Trying for")
    docker("network", "disconnect", network, agent)
    try:
        until(lambda: log(agent).count("Trying for") > missed, "it misses the coordinator")
    finally:
        docker("network", "connect", network, agent)
    assert graph(settled(demo))["5"] == ["4"]
    assert demo.inspect()["agent-5"]["RestartCount"] == 0


def test_it_survives_docker_kill_and_the_agent_takes_its_old_place(demo):
    agent = demo.container("agent-4")
    docker("kill", agent)
    assert graph(settled(demo, set(GRAPH) - {"4"}))["5"] == []
    docker("start", agent)
    now = graph(settled(demo))
    assert now["4"] == ["3"]
    assert "4" in now["5"]


def test_stopping_keeps_the_fleet_whole_and_the_recording_verifies(demo, tmp_path):
    tick = settled(demo)["tick"]
    demo("stop")
    assert demo.ended() == {"keys": 0, "coordinator": 130} | {f"agent-{name}": 130 for name in GRAPH}
    assert " verifies: " in demo("run", "--rm", "--no-deps", "-T", "coordinator", "verify", "run.flock")
    recording = demo.fetch_recording(tmp_path / "run.flock")
    cli("verify", recording)
    result = flockstep.open_recording(recording)
    assert result.summary["ticks"] >= tick
    assert sorted(agent["id"] for agent in result.summary["agents"]) == sorted(GRAPH)
    assert not [change for change in changes(result) if change[0] >= tick]
