"""The page in Chromium, over a real run, with real clicks."""

from urllib.parse import urlsplit

import pytest
from fleets import TANK

pytestmark = [pytest.mark.browser, pytest.mark.timeout(600)]


def assert_clean(tab, url):
    host = urlsplit(url).netloc
    requests = [urlsplit(request) for request in tab.requests() if not request.startswith("data:")]
    assert {request[:2] for request in requests} == {("http", host), ("ws", host)}
    assert tab.complaints() == []


def test_a_new_user_steers_the_platoon_with_the_mouse(running, tab, until):
    with running("platoon", "--rate", "50") as run:
        tab.open(run.url)
        until(lambda: "\nsynchronized" in tab.text("status"))
        assert tab.driver.execute_script("return document.documentElement.scrollHeight <= innerHeight")
        places = tab.agents()

        tab.click("add")
        tab.shows("notice", "agent 5 joined")
        tab.shows("events", "agent 5 joined")
        assert run.call("status")["agents"][-1]["listens_to"] == ["tail"]
        until(lambda: "5" in tab.agents())
        assert {name: tab.agents()[name] for name in places} == places

        tab.click("pause", "Pause")
        tab.shows("status", "paused")
        tick = run.call("status")["tick"]
        tab.click("step")
        tab.shows("status", f"tick {tick + 1:,}")
        assert run.call("status")["tick"] == tick + 1

        tab.point_at("van")
        tab.shows("agent", "van, in process")
        parts = run.call("watch", {"agent": "van"})["inspected"]["parts"]
        for symbol, key in {"x̂": "xhat", "χ": "chi", "goal": "goal", "plan": "plan", "η": "eta"}.items():
            assert " ".join([symbol, *(f"{v:.5g}" for v in parts[key][0])]) in " ".join(
                tab.text("agent").split()
            )

        tab.click("form", "Remove")
        tab.click("bridge")
        tab.click("remove")
        tab.shows("notice", "Refused: this leave would strand lorry, tail, 5")
        tab.click("bridge")
        tab.click("remove")
        tab.shows("agent", "Agent van has left")

        tab.click("pause", "Resume")
        tab.shows("status", "running")
        assert_clean(tab, run.url)

        last = run.call("stop")["tick"]
        tab.shows("status", "run ended: stopped")
        assert f"tick {last:,}" in tab.text("status")
        assert run.process.wait(90) == 0 and "Traceback" not in run.output()
        assert not tab.driver.find_element("id", "lost").is_displayed()


def test_a_drone_is_picked_in_the_plan_view_and_moved(running, tab, until):
    with running("drones", "--paused") as run:
        run.call("step", {"ticks": 1000})
        tab.open(run.url)
        places = until(lambda: tab.agents("plan"))
        assert places["4"][0] < places["3"][0] < places["2"][0] < places["1"][0]
        assert places["2"][1] < places["1"][1] < places["6"][1]
        tab.point_at("2", plot="plan")
        tab.shows("agent", "id\t2")
        tab.click("form", "Move")
        tab.type("offset", "5 0 0 0")
        tab.click("move")
        tab.shows("events", "the offset of agent 2 was set to 5, 0, 0, 0")
        run.call("step", {"ticks": 450})
        until(lambda: (now := tab.agents("plan"))["2"][0] > now["1"][0])
        assert_clean(tab, run.url)


def test_odd_names_stay_plain_text_and_a_killed_coordinator_is_reported(running, tab, until):
    names = ["<b>", "=1+1", "$x_{", "$$x$$"]
    agents = [{"id": name} for name in names]
    scenario = {"name": "<i>$$n$$", "models": {"<u>": TANK}, "agents": agents, "graph": {"kind": "ring"}}
    with running(scenario, "--rate", "20") as run:
        url = run.url.replace("127.0.0.1", "localhost")
        tab.open(url)
        assert "<i>$$n$$" in tab.text("status") and tab.driver.title.startswith("<i>$$n$$")
        assert [option.text for option in tab.elements("listens_to", "option")] == names
        for name in names:
            tab.shows("outputs_legend", name)
            tab.point_at(name)
            tab.shows("agent", f"id\t{name}\nmodel\t<u>")
            until(lambda name=name: tab.tooltip().split() == ["id:", name, "model:", "<u>"])

        tab.type("new_id", "<img src=x>")
        tab.choose("heard_by", "<b>")
        tab.click("add")
        tab.shows("notice", "agent <img src=x> joined")
        tab.shows("events", "agent <img src=x> joined")
        assert run.call("status")["agents"][0]["listens_to"] == ["$$x$$", "<img src=x>"]
        assert_clean(tab, url)

        run.process.kill()
        tab.shows("status", "the coordinator is gone")
        assert "Traceback" not in run.output()


def test_outputs_go_by_their_names_and_units_which_stay_plain_text(running, tab, until):
    outputs = [{"name": name, "unit": "<u>$$m$$"} for name in ("$$x$$", "<b>@id")]
    puck = {"A": [[1, 0], [0, 1]], "B": [[0.1, 0], [0, 0.1]], "C": [[1, 0], [0, 1]]}
    fleet = {"agents": [{"offset": [0, 0]}, {"offset": [2, 1]}], "graph": {"kind": "chain"}}
    with running({"models": {"puck": puck}, "outputs": outputs, **fleet}, "--rate", "20") as run:
        tab.open(run.url)
        tab.shows("status", " <u>$$m$$")
        tab.shows("error_legend", "tolerance 1e-6 <u>$$m$$")
        tab.click("output", "<b>@id")
        label = "const {type, text} = model.left[0].axis_label; return [type, text]"
        for plot in ("outputs", "plan"):
            until(lambda plot=plot: tab.script(plot, label) == ["PlainText", "<b>@id (<u>$$m$$)"])
        assert_clean(tab, run.url)


def test_a_run_outlives_its_dashboard_and_the_page_says_that_it_is_cut_off(running, tab, until):
    with running("satellites", "--rate", "50") as run:
        tab.open(run.url)
        tab.click("output", "y3")
        tab.click("form", "Disturb")
        tab.click("disturb")
        tab.shows("events", "the disturbance of agent")
        assert_clean(tab, run.url)
        for fault in (run.dashboard.suspend, run.dashboard.kill):
            fault()
            tick = run.call("status")["tick"]
            until(lambda tick=tick: run.call("status")["tick"] > tick + 50)
        until(tab.driver.find_element("id", "lost").is_displayed)


def test_on_a_phone_no_figure_of_the_header_is_cut_short(running, tab):
    metrics = {"width": 390, "height": 844, "deviceScaleFactor": 1, "mobile": True}
    tab.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    with running("platoon", "--rate", "50") as run:
        tab.open(run.url)
        tab.shows("status", "error")
        parts = """[...view.shadow_el.querySelectorAll(".status > span")]"""
        hidden = tab.script("status", f"return {parts}.map(part => part.scrollWidth - part.clientWidth)")
        assert len(hidden) > 3
        assert max(hidden) == 0
